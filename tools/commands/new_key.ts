import { runCommand, UserError } from "../lib/command.ts";
import { newKey } from "../lib/keys.ts";

const help = `
Usage: keygate new-key publishable|secret

Prints a fresh key in Supabase's format, for KEYGATE_PUBLISHABLE_KEYS or KEYGATE_SECRET_KEYS on a
stack whose gateway has no such keys (see Keygate's docs/keys.md). Hosted keys come from the dashboard.`;

await runCommand(
  { help, options: {}, maxPositionals: 1 },
  ({ positionals: [kind] }) => {
    if (kind !== "publishable" && kind !== "secret") {
      throw new UserError(help.trim());
    }
    console.log(newKey(kind));
    return 0;
  },
);
