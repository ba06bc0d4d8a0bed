/** Monotonic, so a change of the date moves nothing. */
export function nowUs(): number {
  return performance.now() * 1000;
}

/** The same clock from the machine's start, so that processes can compare their readings. */
export function systemNowUs(): number {
  return Number(process.hrtime.bigint() / 1000n);
}
