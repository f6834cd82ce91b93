import { availableParallelism, cpus } from "node:os";
import { join } from "node:path";
import { pause } from "../shared/lib/waiting.ts";
import { runCommand } from "../tools/lib/command.ts";
import { ROOT } from "../tools/lib/files.ts";
import { formatTable } from "../tools/lib/table.ts";
import { generateProject } from "./doctor/project.ts";

const help = `
Usage: deno task bench:doctor [--quick]

Times the doctor on a generated project of 35 functions and 75 migrations, and on one ten times that.
It exits with 1 if a target is missed. --quick leaves the large project out. It needs ps.`;

const TARGET = { seconds: 30, times: 10, megabytes: 1500 };
const SAMPLE_MS = 200;

await runCommand(
  { help, options: { quick: { type: "boolean" } } },
  async ({ values }) => {
    console.log(
      `${availableParallelism()} cores of ${
        cpus()[0].model
      }, Deno ${Deno.version.deno}\n`,
    );
    // This fills the cache of packages.
    await measure(5, 5);
    const small = await measure(35, 75);
    const large = values.quick ? undefined : await measure(350, 750);
    const row = (
      { functions, migrations, seconds, megabytes }: Run,
    ): string[] =>
      [functions, migrations, seconds.toFixed(1), Math.round(megabytes)].map(
        String,
      );
    console.log(formatTable([
      ["Functions", "Migrations", "Seconds", "Peak MB, all processes"],
      row(small),
      ...large ? [row(large)] : [],
    ]));
    const missed = [
      small.seconds > TARGET.seconds &&
      `${TARGET.seconds} s for the small project`,
      large && large.seconds > TARGET.times * small.seconds &&
      `${TARGET.times} times that for the large one`,
      large && large.megabytes >= TARGET.megabytes &&
      `under ${TARGET.megabytes} MB`,
    ].filter(Boolean);
    console.log(
      missed.length > 0
        ? `\nMissed: ${missed.join("; ")}.`
        : "\nEach target is met.",
    );
    return missed.length > 0 ? 1 : 0;
  },
);

interface Run {
  readonly functions: number;
  readonly migrations: number;
  readonly seconds: number;
  readonly megabytes: number;
}

/** Runs the whole command. A run whose report is wrong does not count. */
async function measure(functions: number, migrations: number): Promise<Run> {
  const { folder, findings } = generateProject(functions, migrations);
  try {
    const start = performance.now();
    const child = new Deno.Command(Deno.execPath(), {
      args: [
        "run",
        "-qA",
        join(ROOT, "tools/commands/doctor.ts"),
        folder,
        "--json",
      ],
      stdout: "piped",
    }).spawn();
    let seconds = 0;
    let megabytes = 0;
    const output = child.output().finally(() =>
      seconds = (performance.now() - start) / 1000
    );
    while (!seconds) {
      megabytes = Math.max(megabytes, await residentMegabytes(child.pid));
      await pause(SAMPLE_MS);
    }
    const report = JSON.parse(new TextDecoder().decode((await output).stdout));
    if (report.findings.length !== findings || report.unchecked.length > 0) {
      throw new Error(
        `The doctor had ${report.findings.length} findings of ${findings}, and left ${report.unchecked.length} things unchecked.`,
      );
    }
    return { functions, migrations, seconds, megabytes };
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

/** For a process and all below it. Pages that they share count once for each, so this errs high. */
async function residentMegabytes(root: number): Promise<number> {
  const { stdout } = await new Deno.Command("ps", {
    args: ["-A", "-o", "pid=,ppid=,rss="],
  }).output();
  const rows = new TextDecoder().decode(stdout).trim().split("\n").map((line) =>
    line.trim().split(/\s+/).map(Number)
  );
  const below = (parent: number): number =>
    rows.reduce(
      (sum, [pid, ppid, rss]) =>
        sum + (pid === parent ? rss : ppid === parent ? below(pid) : 0),
      0,
    );
  return below(root) * 1024 / 1e6;
}
