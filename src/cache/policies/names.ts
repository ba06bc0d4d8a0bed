export const POLICY_NAMES = ["tiptoe", "tip2", "lru-sp-aggressive", "lru-sp-forestall"] as const;
export type PolicyName = (typeof POLICY_NAMES)[number];
