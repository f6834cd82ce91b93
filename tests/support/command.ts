import assert from "node:assert/strict";
import { cpSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../../tools/lib/files.ts";

export async function run(command, args, options = {}) {
  // The task that runs the tests has set INIT_CWD, which a shell would not have.
  const INIT_CWD = String(options.cwd ?? Deno.cwd());
  const env = { NO_COLOR: "1", INIT_CWD, ...options.env };
  const result = await new Deno.Command(command, {
    args,
    stdin: "null",
    ...options,
    env,
  }).output();
  const [stdout, stderr] = [result.stdout, result.stderr].map((bytes) =>
    new TextDecoder().decode(bytes)
  );
  return { code: result.code, stdout, stderr };
}

export async function succeed(command, args, options?) {
  const { code, stdout, stderr } = await run(command, args, options);
  assert.equal(code, 0, `${command} ${args.join(" ")}\n${stdout}${stderr}`);
  return stdout;
}

/**
 * The tests need nothing but Node and git, so those of curl lines run only
 * where curl is. CI has it.
 */
export const hasCurl = await run("curl", ["--version"]).then(
  () => true,
  () => false,
);

/** Runs one of the project's tasks as a user would. */
export const task = (args, options = {}) =>
  run(Deno.execPath(), ["task", "-q", ...args], { cwd: ROOT, ...options });

const scratch = Deno.realPathSync(
  Deno.makeTempDirSync({ prefix: "keygate-test-" }),
);
addEventListener("unload", () => Deno.removeSync(scratch, { recursive: true }));

/**
 * Writes `{ path: content }` into a folder, by default a new one that lasts as
 * long as the test file.
 */
export function writeFiles(
  files,
  folder = Deno.makeTempDirSync({ dir: scratch }),
) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeFileSync(
      path,
      typeof content === "string" ? new TextEncoder().encode(content) : content,
    );
  }
  return folder;
}

/** A copy of some of this repository's files and folders. */
export function copyOf(...names) {
  const folder = writeFiles({});
  for (const name of names) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  return folder;
}

export function edit(folder, name, change) {
  const before = Deno.readTextFileSync(join(folder, name));
  assert.notEqual(
    change(before),
    before,
    `the edit of ${name} changes nothing`,
  );
  writeFiles({ [name]: change(before) }, folder);
}

/** Reads a running process's output until the pattern shows. */
export async function readUntil(stream, pattern) {
  let text = "";
  for await (const chunk of stream.values({ preventCancel: true })) {
    text += new TextDecoder().decode(chunk);
    if (pattern.test(text)) return text;
  }
  assert.fail(`the output ended without ${pattern}: ${text}`);
}

export const read = (folder, name) => Deno.readTextFileSync(join(folder, name));

/** All that is in a folder: each file's text by its name, and `false` for a folder. */
export const snapshot = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true }).sort().map((
      name,
    ) => [name, statSync(join(folder, name)).isFile() && read(folder, name)]),
  );

const tool = (name, args, options) =>
  run(Deno.execPath(), ["run", "-qA", `tools/commands/${name}.ts`, ...args], {
    cwd: ROOT,
    ...options,
  });

/** Runs a command on a project, and gives what it printed. */
export async function onProject(name, folder, args = [], options?) {
  const { code, stdout, stderr } = await tool(name, [folder, ...args], options);
  assert.equal(code, 0, stderr);
  return stdout;
}

/** Checks that a command refuses, says why, and leaves the project as it was. */
export async function failsUntouched(name, folder, args, message, options?) {
  const before = snapshot(folder);
  const { code, stderr } = await tool(name, [folder, ...args], options);
  assert.equal(code, 2);
  assert.match(stderr, message);
  assert.deepEqual(snapshot(folder), before);
}
