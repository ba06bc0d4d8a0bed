import type { CacheView, Policy } from "../policy";
import { CostBenefit } from "./cost-benefit";
import { LruSp } from "./lru-sp";
import type { PolicyName } from "./names";

export function createPolicy(name: PolicyName, cache: CacheView): Policy {
  switch (name) {
    case "tiptoe":
    case "tip2":
      return new CostBenefit(cache, name);
    case "lru-sp-aggressive":
      return new LruSp(cache, "aggressive");
    case "lru-sp-forestall":
      return new LruSp(cache, "forestall");
  }
}
