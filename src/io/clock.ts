/** Monotonic, so a change of the date moves nothing. */
export function nowUs(): number {
  return performance.now() * 1000;
}
