#!/usr/bin/env node
// The `keygate` command. It runs a script of tools/ on the Deno that was installed with the package.
import { spawn } from "node:child_process";
import { accessSync, chmodSync, constants, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { constants as system } from "node:os";
import { delimiter, dirname } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const COMMANDS = new Map([
  ["doctor", "Find who gets into each function, and what is left open"],
  ["protect", "Guard a function that you already have"],
  ["add", "Copy the module into the project, or upgrade it"],
  ["dev", "Serve the project locally, with no Docker"],
  ["new-key", "Print a fresh key in Supabase's format"],
]);

const HELP = `Usage: keygate <command> [options]

${[...COMMANDS].map(([name, job]) => `  ${name.padEnd(9)}${job}`).join("\n")}

A command works on the Supabase project of the current folder, unless you name another.
"keygate <command> --help" gives its options, and "keygate --version" the version.`;

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

const inPackage = (path) =>
  fileURLToPath(new URL(`../${path}`, import.meta.url));

function fail(message) {
  console.error(message);
  process.exit(2);
}

/** The binary's own package is used, since the `deno` package needs an install script. */
function findDeno() {
  const { platform, arch } = process;
  const name = `@deno/${platform}-${arch}${
    platform === "linux" ? "-glibc" : ""
  }`;
  let path;
  try {
    path = createRequire(import.meta.url).resolve(
      `${name}/${platform === "win32" ? "deno.exe" : "deno"}`,
    );
  } catch {
    fail(
      `Keygate runs on Deno, and its package ${name} is not installed. Install Keygate again from its tarball or git URL, with optional dependencies. Deno runs on macOS, Windows and Linux with glibc, so not on Alpine.`,
    );
  }
  try {
    accessSync(path, constants.X_OK);
  } catch {
    chmodSync(path, 0o755);
  }
  return path;
}

function run(command, args) {
  const deno = findDeno();
  const child = spawn(deno, [
    "run",
    "--allow-all",
    // The user's deno.json, package.json and node_modules must not count. With them, Deno would
    // also refuse to run TypeScript from under node_modules.
    "--no-config",
    // The lock file pins what the tools import, and only what this command imports is downloaded.
    `--lock=${inPackage("deno.lock")}`,
    "--unstable-npm-lazy-caching",
    ...process.stderr.isTTY ? [] : ["--quiet"],
    inPackage(`tools/commands/${command.replace("-", "_")}.ts`),
    ...args,
  ], {
    stdio: "inherit",
    env: {
      ...process.env,
      // npm leaves here the folder in which it started, even after a script has changed folder.
      INIT_CWD: process.cwd(),
      DENO_NO_UPDATE_CHECK: "1",
      // So that `keygate dev -- deno test` works for somebody who has no Deno of their own.
      PATH: [process.env.PATH, dirname(deno)].filter(Boolean).join(delimiter),
    },
  });
  for (const signal of SIGNALS) {
    // Windows has told the whole console already, and there `kill` gives no time to clean up.
    process.on(
      signal,
      () => process.platform === "win32" || child.kill(signal),
    );
  }
  child.on("error", ({ message }) => fail(`Deno did not start: ${message}`));
  child.on("exit", (code, signal) => {
    process.exitCode = code ?? 128 + system.signals[signal];
    if (!SIGNALS.includes(signal)) return;
    // A shell stops its script only if the command itself died of the signal.
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
  });
}

const [command, ...args] = process.argv.slice(2);
if (COMMANDS.has(command)) {
  run(command, args);
} else if (command === "help" && COMMANDS.has(args[0])) {
  run(args[0], ["--help"]);
} else if (["--version", "-v"].includes(command)) {
  console.log(JSON.parse(readFileSync(inPackage("package.json"))).version);
} else if (["--help", "-h", "help"].includes(command)) {
  console.log(HELP);
} else {
  fail(command ? `There is no command "${command}".\n\n${HELP}` : HELP);
}
