// npm's `prepare` step. Node cannot import TypeScript from a package, so dist/
// gets the JavaScript and the types that `deno pack` makes of shared/.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, sep } from "node:path";
import manifest from "../deno.json" with { type: "json" };
import { ROOT } from "../tools/lib/files.ts";

// Deno reads no deno.json below node_modules, where pnpm points TMPDIR.
const scratch = Deno.makeTempDirSync({
  prefix: "keygate-pack-",
  dir: tmpdir().includes("node_modules") ? ROOT : undefined,
});
try {
  stage(scratch);
  const { status, stderr } = spawnSync(
    Deno.execPath(),
    ["pack", "--allow-dirty", "--no-source-maps", "--output", "module.tgz"],
    { cwd: scratch, encoding: "utf8" },
  );
  if (status !== 0 || stderr.includes("Could not generate types")) {
    throw new Error(`deno pack failed:\n${stderr}`);
  }
  execFileSync("tar", ["xzf", "module.tgz"], { cwd: scratch });
  const dist = join(ROOT, "dist");
  rmSync(dist, { recursive: true, force: true });
  cpSync(join(scratch, "package", "shared"), dist, { recursive: true });
} finally {
  rmSync(scratch, { recursive: true });
}

/**
 * Copies the module, with one more entry point that reaches all of its files.
 * `deno pack` says the same of a file that no exported type reaches as of one
 * whose types it failed on (https://github.com/denoland/deno/issues/36829).
 */
function stage(folder: string): void {
  for (const name of ["shared", "deno.lock"]) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  const everyFile = readdirSync(join(folder, "shared"), {
    recursive: true,
    encoding: "utf8",
  }).filter((name) => name.endsWith(".ts")).map((name, at) =>
    `export type * as file${at} from "./shared/${name.replaceAll(sep, "/")}";`
  );
  Deno.writeTextFileSync(join(folder, "every_file.ts"), everyFile.join("\n"));
  const { name, version, license, nodeModulesDir } = manifest;
  const exports = { ...manifest.exports, "./every_file": "./every_file.ts" };
  Deno.writeTextFileSync(
    join(folder, "deno.json"),
    JSON.stringify({ name, version, license, nodeModulesDir, exports }),
  );
}
