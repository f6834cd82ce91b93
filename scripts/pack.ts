// npm's `prepare` step. Node cannot import TypeScript from a package, so dist/ gets the JavaScript
// and the types that `deno pack` makes of shared/.
import { execFileSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../tools/lib/files.ts";

const scratch = Deno.makeTempDirSync({ prefix: "keygate-pack-" });
try {
  const output = join(scratch, "module.tgz");
  execFileSync(
    Deno.execPath(),
    ["pack", "-q", "--allow-dirty", "--no-source-maps", "--output", output],
    { cwd: ROOT, stdio: "inherit" },
  );
  execFileSync("tar", ["xzf", "module.tgz"], { cwd: scratch });
  const dist = join(ROOT, "dist");
  rmSync(dist, { recursive: true, force: true });
  cpSync(join(scratch, "package", "shared"), dist, { recursive: true });
} finally {
  rmSync(scratch, { recursive: true });
}
