import type { Database } from "../local/database/mod.ts";
import { messageOf } from "../lib/command.ts";
import { maskKeys } from "../lib/secrets.ts";
import { type Catalog, readCatalog } from "./database/catalog.ts";
import { judgeExposure } from "./database/exposures.ts";
import { History } from "./database/history.ts";
import { judgePolicies } from "./database/policies.ts";
import type { Finding, Report, Unchecked, Warning } from "./report.ts";

/** Judges what a project's database lets `anon` and `authenticated` do through the API. */
export async function checkDatabase(database: Database): Promise<Report> {
  const findings: Finding[] = [];
  const warnings: Warning[] = [];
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
  for (
    const suspect of [
      ...catalog.exposures.map(judgeExposure),
      ...judgePolicies(catalog),
    ]
  ) {
    const skippedFix = history.skippedFix(suspect);
    const source = skippedFix ?? history.creator(suspect.object);
    const location = source && { file: source.file, line: source.line };
    const item = { ...suspect.item, location };
    if (skippedFix) {
      unchecked.push({
        subject: item.subject,
        reason:
          `It would be reported as ${item.code}, but ${skippedFix.file}:${skippedFix.line} did not run and may mend that.`,
        location,
      });
    } else if (isWarning(item)) warnings.push(item);
    else findings.push(item);
  }
  return report;
}

function isWarning(item: Finding | Warning): item is Warning {
  return ["security_definer_for_users", "bucket_can_be_listed"].includes(
    item.code,
  );
}
