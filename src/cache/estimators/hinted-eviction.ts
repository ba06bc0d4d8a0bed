import type { Device } from "../device";

/**
 * I/O time lost per buffer-access by evicting a block that is hinted `distance` accesses ahead,
 * 1 being the next (Tomkins, 4.5.2).
 */
export function hintedEvictionCost(device: Device, distance: number, constrained: boolean): number {
  const { driverUs, latencyUs, serviceUs, horizon } = device;
  if (distance <= 1) return driverUs + latencyUs;
  if (distance <= horizon) return driverUs + latencyUs / (distance - 1);
  return constrained ? (driverUs + serviceUs) / distance : driverUs / Math.max(1, distance - horizon);
}
