import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../tools/lib/files.ts";
import { succeed, task, writeFiles } from "./command.ts";

/** The commit of each released version. */
export const RELEASES = { "0.1.0": "527bba4", "0.2.0": "a0a4054" };

/** A checkout of a version, as its users have it. */
export async function released(version) {
  const cwd = writeFiles({});
  const archive = join(cwd, "release.tar");
  await succeed("git", ["archive", "-o", archive, RELEASES[version]], {
    cwd: ROOT,
  });
  await succeed("tar", ["xf", "release.tar"], { cwd });
  rmSync(archive);
  return cwd;
}

/** The same with today's module in it. Its own is in released/, with its functions. */
export async function aroundTodaysModule(version) {
  const folder = await released(version);
  for (const name of ["shared", "functions"]) {
    cpSync(join(folder, name), join(folder, "released", name), {
      recursive: true,
    });
  }
  rmSync(join(folder, "shared"), { recursive: true });
  cpSync(join(ROOT, "shared"), join(folder, "shared"), { recursive: true });
  return folder;
}

/** A project that the `add` of a checkout has equipped. */
export async function equippedBy(cwd, args = []) {
  const folder = writeFiles({
    "supabase/config.toml": 'project_id = "mine"\n',
  });
  const { code, stderr } = await task(["add", folder, ...args], { cwd });
  assert.equal(code, 0, stderr);
  return folder;
}
