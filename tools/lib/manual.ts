import { fileURLToPath } from "node:url";

/** Where a page of the manual is. It comes with the command, and is not in the user's project. */
export function manualPage(name: string): string {
  return fileURLToPath(new URL(`../../docs/${name}.md`, import.meta.url));
}
