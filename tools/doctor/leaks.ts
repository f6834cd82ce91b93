import { lstatSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../lib/command.ts";
import { maskKeys } from "../lib/secrets.ts";
import { unignoredFiles } from "./leaks/files.ts";
import { type Leak, scanFile } from "./leaks/scan.ts";
import type { Finding, Report } from "./report.ts";

export { maskKeys };

/** Looks for keys that bypass RLS in every file that git does not ignore. */
export async function checkLeaks(folder: string): Promise<Report> {
  const report: Report = { findings: [], unchecked: [] };
  const skip = (subject: string, error: unknown): string[] => {
    report.unchecked.push({
      subject: maskKeys(subject),
      reason: `It could not be searched for keys: ${
        maskKeys(messageOf(error))
      }`,
    });
    return [];
  };
  const pending = await unignoredFiles(folder).catch((error) =>
    skip("the project's folder", error)
  );
  for (const name of pending) {
    try {
      const path = join(folder, name);
      const entry = lstatSync(path, { throwIfNoEntry: false });
      // Git lists a repository inside this one, such as a submodule, as a folder.
      if (entry?.isDirectory()) {
        for (const inner of await unignoredFiles(path)) {
          pending.push(`${name.replace(/\/$/, "")}/${inner}`);
        }
      }
      if (!entry?.isFile()) continue;
      for (const leak of await scanFile(path)) {
        report.findings.push(toFinding(maskKeys(name), leak));
      }
    } catch (error) {
      skip(name, error);
    }
  }
  return report;
}

function toFinding(file: string, { kind, shown, line }: Leak): Finding {
  const end = kind === "private signing key"
    ? "rotate to a new signing key, then revoke this one"
    : "replace it, then delete or disable it";
  return {
    code: "leaked_key",
    subject: `${file}:${line}`,
    problem: `It holds a ${kind}${
      shown ? ` (${shown})` : ""
    }, and git does not ignore it.`,
    fix:
      `Move the key to a file that git ignores. If it was ever pushed or shared, ${end}.`,
    location: { file, line },
  };
}
