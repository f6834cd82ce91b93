import assert from "node:assert/strict";
import { ROOT } from "../../tools/lib/files.ts";
import { hasCurl, readUntil, succeed } from "../support/command.ts";

Deno.test(
  "dev prints curl lines that work, and stops on Ctrl-C",
  { ignore: !hasCurl },
  async () => {
    const args = ["run", "-qA", "tools/commands/dev.ts", "--port", "0"];
    const dev = new Deno.Command(Deno.execPath(), {
      args,
      cwd: ROOT,
      stdout: "piped",
    }).spawn();
    try {
      const lines = (await readUntil(dev.stdout, /Ctrl-C/)).match(/^curl .*/gm);
      assert.equal(lines.length, 4);
      for (const line of lines) await succeed("sh", ["-c", `${line} --fail`]);
    } finally {
      dev.kill("SIGINT");
    }
    assert.equal((await dev.output()).code, 0);
  },
);
