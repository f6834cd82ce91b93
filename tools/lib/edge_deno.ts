import { UserError } from "./command.ts";

/** The Deno that Supabase's Edge Runtime is compatible with. */
export const EDGE_VERSION = "2.1.4";

/** The path of that Deno, which npx downloads the first time. */
export async function edgeDeno(): Promise<string> {
  const args = [
    "-y",
    `deno@${EDGE_VERSION}`,
    "eval",
    "--no-config",
    "--no-lock",
    "console.log(Deno.execPath())",
  ];
  const { success, stdout } = await new Deno.Command("npx", {
    args,
    stderr: "inherit",
  }).output();
  if (!success) {
    throw new UserError(`npx could not install Deno ${EDGE_VERSION}.`);
  }
  return new TextDecoder().decode(stdout).trim();
}
