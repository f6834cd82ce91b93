import type { Finding, FindingCode, WarningCode } from "./report.ts";

/** What each code means, worst first. `severity` is out of 10, as code scanners rank it. */
// deno-fmt-ignore
export const CODES: Record<FindingCode | WarningCode, { title: string; severity: number }> = {
  leaked_key: { severity: 9.8, title: "A key that bypasses RLS is in a file that git does not ignore" },
  strangers_admitted: { severity: 9.1, title: "Anybody can run a function, with no key of yours" },
  table_without_rls: { severity: 9, title: "A table is open to the API and has no Row Level Security" },
  public_key_bypasses_rls: { severity: 8.6, title: "Anybody with the public key can make a function act past RLS" },
  policy_always_true: { severity: 8.2, title: "A policy lets its role write any row" },
  policy_trusts_user_metadata: { severity: 8, title: "A policy trusts user_metadata, which users can edit" },
  view_bypasses_rls: { severity: 7.5, title: "A view reads its tables past RLS" },
  security_definer_for_anon: { severity: 7, title: "Anybody with the public key can call a database function that runs past RLS" },
  verify_jwt_on: { severity: 4, title: "A guarded function still has verify_jwt on" },
  public_key_admitted: { severity: 3.9, title: "Anybody with the public key can make a function use another service" },
  security_definer_for_users: { severity: 3.5, title: "Any signed-in user can call a database function that runs past RLS" },
  bucket_can_be_listed: { severity: 3, title: "The files in a public bucket can be listed" },
  constant_answer: { severity: 1, title: "A function that checks its callers answers some requests from anybody" },
};

/** The items, worst first. Like ones keep their order. */
export function worstFirst<Item extends Finding<keyof typeof CODES>>(
  items: readonly Item[],
): Item[] {
  return items.toSorted((a, b) =>
    CODES[b.code].severity - CODES[a.code].severity
  );
}
