import type { Check } from "./check.ts";

export default {
  code: "leaked_key",
  severity: 9.8,
  title: "A key that bypasses RLS is in a file that git does not ignore",
  inFile({ kind, shown }) {
    const end = kind === "private signing key"
      ? "rotate to a new signing key, then revoke this one"
      : "replace it, then delete or disable it";
    return {
      level: "finding",
      problem: `It holds a ${kind}${
        shown ? ` (${shown})` : ""
      }, and git does not ignore it.`,
      fix:
        `Move the key to a file that git ignores. If it was ever pushed or shared, ${end}.`,
    };
  },
} satisfies Check;
