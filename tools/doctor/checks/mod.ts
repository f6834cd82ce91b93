import type { Claim, Finding, Location, Report } from "../report.ts";
import type { Check } from "./check.ts";
import bucketCanBeListed from "./bucket_can_be_listed.ts";
import constantAnswer from "./constant_answer.ts";
import leakedKey from "./leaked_key.ts";
import legacyKeyOnly from "./legacy_key_only.ts";
import policyAlwaysTrue from "./policy_always_true.ts";
import policyTrustsUserMetadata from "./policy_trusts_user_metadata.ts";
import privateColumnsReadable from "./private_columns_readable.ts";
import publicKeyAdmitted from "./public_key_admitted.ts";
import publicKeyBypassesRls from "./public_key_bypasses_rls.ts";
import rowsOpenToOtherUsers from "./rows_open_to_other_users.ts";
import securityDefinerForAnon from "./security_definer_for_anon.ts";
import securityDefinerForUsers from "./security_definer_for_users.ts";
import strangersAdmitted from "./strangers_admitted.ts";
import tableWithoutRls from "./table_without_rls.ts";
import userActsForOthers from "./user_acts_for_others.ts";
import userRaisesOwnAccess from "./user_raises_own_access.ts";
import verifyJwtOn from "./verify_jwt_on.ts";
import viewBypassesRls from "./view_bypasses_rls.ts";

/** Every check, worst first. */
export const CHECKS: readonly Check[] = [
  leakedKey,
  strangersAdmitted,
  tableWithoutRls,
  userRaisesOwnAccess,
  userActsForOthers,
  publicKeyBypassesRls,
  rowsOpenToOtherUsers,
  policyAlwaysTrue,
  policyTrustsUserMetadata,
  privateColumnsReadable,
  viewBypassesRls,
  securityDefinerForAnon,
  verifyJwtOn,
  publicKeyAdmitted,
  securityDefinerForUsers,
  bucketCanBeListed,
  legacyKeyOnly,
  constantAnswer,
];

/** The check that has this code. */
export function checkOf(code: string): Check | undefined {
  return CHECKS.find((check) => check.code === code);
}

/** Adds a check's claim to a report, if it has one. */
export function addClaim(
  report: Report & { warnings: Finding[] },
  { code }: Check,
  claim: Claim | undefined,
  { subject, location }: { subject: string; location?: Location },
): void {
  if (!claim) return;
  const { level, problem, fix } = claim;
  report[`${level}s`].push({ code, subject, problem, fix, location });
}

/** The items, worst first. Like ones keep their order. */
export function worstFirst(items: readonly Finding[]): Finding[] {
  const severity = ({ code }: Finding): number => checkOf(code)?.severity ?? 0;
  return items.toSorted((a, b) => severity(b) - severity(a));
}
