import type { Device } from "../device";

/** A reader is already waiting, so a demand miss outbids everything. */
export const DEMAND_BENEFIT = Number.POSITIVE_INFINITY;

/**
 * Stall saved per buffer-access by fetching a block `distance` accesses ahead (Tomkins, 4.5.1).
 * `constraint` is the distance at which the device falls behind, or infinity. The deep benefit
 * applies inside the horizon too, or a block would be worth less for being nearer.
 */
export function prefetchBenefit(device: Device, distance: number, constraint: number): number {
  if (distance === 0) return device.latencyUs;
  const near = distance < device.horizon ? device.latencyUs / (distance * (distance + 1)) : 0;
  return Math.max(near, device.serviceUs / Math.max(constraint, distance));
}

/** Below this probability a fetch costs the device more than it is likely to save the reader. */
export function leastProbability(device: Device): number {
  return Math.min(0.25, (device.serviceUs + device.driverUs) / device.latencyUs);
}
