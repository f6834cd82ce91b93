import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";

/** A temporary folder for generated files, each named by its content. */
export class Scratch implements Disposable {
  readonly folder: string = Deno.realPathSync(
    Deno.makeTempDirSync({ prefix: "keygate-" }),
  );

  /** Gives the file's path. `beside` holds more files for the same folder. */
  write(
    name: string,
    text: string,
    beside: Record<string, string> = {},
  ): string {
    const files = { [name]: text, ...beside };
    const hash = createHash("sha256").update(JSON.stringify(files));
    const path = join(this.folder, hash.digest("hex").slice(0, 16), name);
    if (!existsSync(path)) {
      Deno.mkdirSync(dirname(path));
      for (const [file, content] of Object.entries(files)) {
        Deno.writeTextFileSync(join(dirname(path), file), content);
      }
    }
    return path;
  }

  /** Writes a `deno.json` that belongs to no workspace above it and uses no `node_modules`. */
  config(values: object, npmrc = ""): string {
    const config = { ...values, workspace: [], nodeModulesDir: "none" };
    return this.write(
      "deno.json",
      JSON.stringify(config),
      npmrc ? { ".npmrc": npmrc } : {},
    );
  }

  [Symbol.dispose](): void {
    Deno.removeSync(this.folder, { recursive: true });
  }
}
