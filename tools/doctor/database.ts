import type { Database } from "../local/database/mod.ts";
import { messageOf } from "../lib/command.ts";
import { maskKeys } from "../lib/secrets.ts";
import { addClaim, CHECKS } from "./checks/mod.ts";
import { type Catalog, readCatalog } from "./database/catalog.ts";
import { History } from "./database/history.ts";
import type { Finding, Report, Unchecked } from "./report.ts";

/** Judges what a project's database lets `anon` and `authenticated` do through the API. */
export async function checkDatabase(database: Database): Promise<Report> {
  const findings: Finding[] = [];
  const warnings: Finding[] = [];
  const unchecked: Unchecked[] = database.skipped.map((
    { file, line, statement, reason, partly },
  ) => ({
    subject: file,
    reason: `Line ${line} (${statement}) ${
      partly
        ? "ran without a foreign key"
        : "did not run, so what it changes is not judged"
    }: ${reason}`,
    location: { file, line },
  }));
  const notes = database.inertNotice ? [database.inertNotice] : [];
  const report = { findings, warnings, unchecked, notes };

  let catalog: Catalog;
  try {
    catalog = await readCatalog(database);
  } catch (error) {
    unchecked.push({
      subject: "the database",
      reason: `Its catalog could not be read: ${maskKeys(messageOf(error))}`,
    });
    return report;
  }
  const history = new History(database);
  for (const check of CHECKS) {
    for (const claim of await check.inDatabase?.({ catalog }) ?? []) {
      const { subject } = claim;
      const skipped = history.skippedFix(claim);
      const source = skipped ?? history.creator(claim.object);
      const location = source && { file: source.file, line: source.line };
      if (skipped) {
        unchecked.push({
          subject,
          reason:
            `It would be reported as ${check.code}, but ${skipped.file}:${skipped.line} did not run and may mend that.`,
          location,
        });
      } else addClaim(report, check, claim, { subject, location });
    }
  }
  return report;
}
