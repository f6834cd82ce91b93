import { lstatSync } from "node:fs";
import { join } from "node:path";
import { unverifiedClaims } from "../../shared/lib/values.ts";
import { messageOf } from "../lib/command.ts";
import { readTextFile } from "../lib/files.ts";
import type { Report } from "./report.ts";

const CANDIDATE =
  /sb_secret_[\w-]{31,}|eyJ[\w-]{8,512}\.eyJ[\w-]+\.[\w-]{20,}/g;

/** Cuts each key or JWT in a text down to its prefix and at most 6 random characters. */
export function maskKeys(text: string): string {
  return text.replace(
    CANDIDATE,
    (key) => `${key.slice(0, key.startsWith("sb_") ? 16 : 6)}…`,
  );
}

/** Looks for keys that bypass RLS in every file that git does not ignore. */
export async function checkLeaks(folder: string): Promise<Report> {
  const report: Report = { findings: [], unchecked: [] };
  const skip = (subject: string, error: unknown): string[] => {
    report.unchecked.push({
      subject,
      reason: `It could not be searched for keys: ${messageOf(error)}`,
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
        pending.push(
          ...(await unignoredFiles(path)).map((inner) => join(name, inner)),
        );
      }
      if (!entry?.isFile()) continue;
      const { text } = readTextFile(path);
      for (const { 0: key, index } of text.matchAll(CANDIDATE)) {
        const opaque = key.startsWith("sb_");
        if (!opaque && unverifiedClaims(key)?.role !== "service_role") continue;
        report.findings.push({
          code: "leaked_key",
          subject: `${maskKeys(name)}:${
            text.slice(0, index).split(/\r\n|\r|\n/).length
          }`,
          problem: `It holds a ${opaque ? "secret key" : "service_role JWT"} (${
            maskKeys(key)
          }), and git does not ignore it.`,
          fix:
            "Move the key to a file that git ignores. If it was ever pushed or shared, replace it, then delete or disable it.",
        });
      }
    } catch (error) {
      skip(name, error);
    }
  }
  return report;
}

async function unignoredFiles(folder: string): Promise<string[]> {
  const list = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  const inRepository = (await git(folder, list).catch(() => [])).filter((
    name,
  ) => name !== "./");
  if (inRepository.length > 0) return [...new Set(inRepository)];
  // Outside a repository, or ignored by one above, an empty one elsewhere makes .gitignore count.
  const empty = Deno.makeTempDirSync();
  try {
    await git(empty, ["init", "--quiet", "--bare"]);
    return await git(folder, [`--git-dir=${empty}`, "--work-tree=.", ...list]);
  } finally {
    Deno.removeSync(empty, { recursive: true });
  }
}

async function git(cwd: string, args: string[]): Promise<string[]> {
  const { success, stdout, stderr } = await new Deno.Command("git", {
    cwd,
    args,
  }).output();
  if (!success) throw new Error(new TextDecoder().decode(stderr).trim());
  return new TextDecoder().decode(stdout).split("\0").filter(Boolean);
}
