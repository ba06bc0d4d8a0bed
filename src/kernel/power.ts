import { readdir, readFile } from "node:fs/promises";

/** Asynchronous, because firmware can be slow to answer. A mouse's battery does not count. */
export async function isOnBattery(folder = "/sys/class/power_supply"): Promise<boolean> {
  for (const supply of await readdir(folder).catch(() => [])) {
    const says = async (field: string, value: string): Promise<boolean> =>
      (await readFile(`${folder}/${supply}/${field}`, "latin1").catch(() => "")).trim() === value;
    if ((await says("type", "Battery")) && !(await says("scope", "Device")) && (await says("status", "Discharging")))
      return true;
  }
  return false;
}
