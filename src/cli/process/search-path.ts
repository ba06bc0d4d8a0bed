import { join } from "node:path";

/** Where a shell would look for the program, in order. */
export function placesOf(program: string): string[] {
  return program.includes("/") ? [program] : (process.env.PATH ?? "").split(":").map((folder) => join(folder, program));
}
