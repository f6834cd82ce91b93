import { lstatSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../lib/command.ts";
import { maskKeys } from "../lib/secrets.ts";
import { addClaim, CHECKS } from "./checks/mod.ts";
import { unignoredFiles } from "../lib/git.ts";
import { scanFile } from "./leaks/scan.ts";
import { merged, type Report } from "./report.ts";

/** Looks for keys that bypass RLS in every file that git does not ignore. */
export async function checkLeaks(folder: string): Promise<Report> {
  const report = merged([]);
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
        const location = { file: maskKeys(name), line: leak.line };
        const subject = `${location.file}:${leak.line}`;
        for (const check of CHECKS) {
          addClaim(report, check, check.inFile?.(leak), { subject, location });
        }
      }
    } catch (error) {
      skip(name, error);
    }
  }
  return report;
}
