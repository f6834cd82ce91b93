import { existsSync } from "node:fs";
import { join } from "node:path";
import { isRecord } from "../../shared/lib/values.ts";
import { UserError } from "../lib/command.ts";
import { parseConfig } from "../project/config.ts";
import { readSettingsFile } from "../lib/files.ts";
import { checkOf, CHECKS } from "./checks/mod.ts";
import type { Location, Report } from "./report.ts";

/** Where a project lists the findings that are meant. */
export const ACCEPTED_FILE = "supabase/keygate.doctor.json";

/** The entries that cover more than their own code. */
const COVERED_BY: Record<string, string[] | undefined> = {
  // A routine that is seen to do harm was once reported only as one that anon may call.
  user_acts_for_others: ["security_definer_for_anon"],
  user_raises_own_access: ["security_definer_for_anon"],
};

/** Of a function that is meant to be open, nobody need know whether a guard would be enough. */
const OPEN = ["strangers_admitted", "public_key_bypasses_rls"];

/** One entry of that file. */
export interface Acceptance {
  /** A finding's or a warning's code, or `unchecked`. */
  readonly code: string;
  readonly subject: string;
  readonly reason: string;
}

/** What the doctor found, and the project has accepted. */
export interface Accepted extends Acceptance {
  readonly problem: string;
  readonly location?: Location;
}

/**
 * Reads the project's acceptances. A faulty one stops the run, so that it
 * cannot pass for a good one.
 */
export function readAcceptances(folder: string): Acceptance[] {
  const path = join(folder, ACCEPTED_FILE);
  if (!existsSync(path)) return [];
  const { accepted } = parseConfig(path, readSettingsFile(path).text);
  if (!Array.isArray(accepted)) {
    throw new UserError(
      `${path} must hold { "accepted": [{ "code": …, "subject": …, "reason": … }] }.`,
    );
  }
  return accepted.map((entry, index) => {
    const fault = (what: string): UserError =>
      new UserError(`${path}, entry ${index + 1}: ${what}.`);
    const [code, subject, reason] = ["code", "subject", "reason"].map(
      (name) => {
        const value = isRecord(entry) && entry[name];
        if (typeof value === "string" && value.trim()) return value.trim();
        throw fault(`it needs a "${name}"`);
      },
    );
    if (code !== "unchecked" && !checkOf(code)) {
      throw fault(
        `"code" must be one of ${
          CHECKS.map(({ code }) => code).join(", ")
        } or unchecked`,
      );
    }
    return { code, subject, reason };
  });
}

/** Moves what is accepted to a list of its own, and notes each acceptance that fits nothing. */
export function applyAcceptances(
  report: Required<Report>,
  acceptances: readonly Acceptance[],
): Required<Report> & { accepted: Accepted[] } {
  const accepted: Accepted[] = [];
  const unused = new Set(acceptances);
  const outgrown: string[] = [];
  const stays = (
    { code, subject, problem, location }: Omit<Accepted, "reason">,
  ): boolean => {
    // A line's number changes with each edit above it, so an entry may name the file alone.
    const names = [subject, subject.replace(/:\d+$/, "")];
    const codes = [code, ...COVERED_BY[code] ?? []];
    const fitting = acceptances.filter((entry) =>
      codes.includes(entry.code) && names.includes(entry.subject)
    );
    if (fitting.length > 0 && fitting.every((entry) => entry.code !== code)) {
      outgrown.push(
        `${ACCEPTED_FILE} accepts that anon may call ${subject}. See that this is meant too, and then change the entry's code to ${code}: ${problem}`,
      );
    }
    fitting.forEach((entry) => unused.delete(entry));
    if (fitting.length > 0) {
      accepted.push({
        code,
        subject,
        problem,
        reason: fitting[0].reason,
        location,
      });
    }
    return fitting.length === 0;
  };
  const isMeantOpen = (subject: string): boolean =>
    report.findings.some((item) =>
      item.subject === subject && OPEN.includes(item.code) &&
      acceptances.some((entry) =>
        entry.code === item.code && entry.subject === subject
      )
    );
  return {
    findings: report.findings.filter(stays),
    warnings: report.warnings.filter(stays),
    unchecked: report.unchecked.filter((item) =>
      stays({ ...item, code: "unchecked", problem: item.reason }) &&
      !isMeantOpen(item.subject)
    ),
    accepted,
    notes: [
      ...outgrown,
      ...report.notes,
      ...[...unused].map(({ code, subject }) =>
        `${ACCEPTED_FILE} accepts ${code} for ${subject}, which was not found. Remove that entry.`
      ),
    ],
  };
}
