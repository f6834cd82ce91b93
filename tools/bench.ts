import { cpus } from "node:os";
import { median } from "./bench/contenders.ts";
import { measureLoad, timeCall } from "./bench/http.ts";
import type { Timings } from "./bench/requests.ts";
import { startScript } from "./bench/script.ts";
import { usualClaims } from "./bench/users.ts";
import { runCommand } from "./lib/command.ts";
import { EDGE_VERSION, edgeDeno } from "./lib/edge_deno.ts";
import { formatTable } from "./lib/table.ts";
import { environmentOf, sign } from "./stack/keys.ts";
import { startStack } from "./stack/mod.ts";

const help = `
Usage: deno task bench [--quick]

Measures Keygate and @supabase/server, taking turns in one run, on Deno ${EDGE_VERSION}. It takes about
three minutes, and exits with 1 if a target is missed. --quick stops after the first table.`;

const GC = "--v8-flags=--expose-gc";
const RIVALS = ["keygate", "peer"] as const;
const TARGETS: [keyof Timings, title: string, timesFaster: number][] = [
  ["publishable", "publishable key", 40],
  ["secretOf10", "one secret key among 10", 100],
  ["secretOf1000", "one secret key among 1,000", 100],
  ["returningUser", "returning ES256 user", 35],
  ["wrongKey", "wrong key", 30],
  ["newUser", "user seen for the first time", 1.4],
  ["client", "publishable key, handler uses supabase", 2.8],
];
/** Two timings of the same work differ by up to this much. */
const NOISE = 1.15;

await runCommand(
  { help, options: { quick: { type: "boolean" } } },
  async ({ values }) => {
    const deno = await edgeDeno();
    await using stack = await startStack();
    await using children = new AsyncDisposableStack();
    const { keys, url } = stack;
    const apikey = keys.publishable.default;

    const env = environmentOf(keys, url);

    /** Runs a script to its end, so that it takes no time from the next one. */
    async function measure<Result>(
      name: string,
      args: string[],
      flags?: string[],
    ): Promise<Result> {
      const { child, result } = await startScript<Result>({
        deno,
        env,
        name,
        args,
        flags,
      });
      await child.status;
      return result;
    }

    console.log(
      `Deno ${EDGE_VERSION}, ${cpus().length} cores of ${cpus()[0].model}\n`,
    );
    const timings = await measure<Timings>("requests", [
      apikey,
      keys.secret.default,
    ], [GC]);
    const starts = { keygate: [] as number[], peer: [] as number[] };
    for (let round = 0; round < 61; round++) {
      for (const rival of RIVALS) {
        starts[rival].push(
          await measure("cold", [rival, apikey]),
        );
      }
    }

    const missed: string[] = [];
    const row = (
      title: string,
      unit: string,
      times: { floor?: number[]; keygate: number[]; peer: number[] },
      target: number,
    ): string[] => {
      const { floor, keygate, peer } = times;
      const faster = ratio(peer, keygate);
      if (faster < target) missed.push(title);
      const cells = [floor, keygate, peer].map((time) =>
        time ? `${median(time).toFixed(1)} ${unit}` : ""
      );
      return [
        title,
        ...cells,
        `${faster.toFixed(faster < 10 ? 2 : 0)}×`,
        `${target}×`,
      ];
    };
    console.log(formatTable([
      [
        "Work (median)",
        "Floor",
        "Keygate",
        "@supabase/server",
        "Faster",
        "Target",
      ],
      ...TARGETS.map(([work, title, target]) =>
        row(title, "µs", timings[work], target)
      ),
      row("cold start, client used", "ms", starts, 1.1),
    ]));
    if (
      ratio(timings.secretOf1000.keygate, timings.secretOf10.keygate) > NOISE
    ) {
      missed.push("no slower among 1,000 keys");
    }

    if (!values.quick) {
      const headers = {
        apikey,
        authorization: `Bearer ${await sign(usualClaims(), keys.signing[0])}`,
      };
      const servers: string[] = [];
      for (const contender of ["floor", ...RIVALS]) {
        const { child, result: port } = await startScript<number>({
          deno,
          env,
          name: "serve",
          args: [contender],
        });
        children.defer(() => child.kill());
        servers.push(`http://127.0.0.1:${port}`);
      }
      const loads = await measureLoad(servers, headers);
      const notes = RIVALS.map((): number[] => []);
      for (let round = 0; round < 501; round++) {
        for (const [index, times] of notes.entries()) {
          times.push(await timeCall(`${servers[index + 1]}/notes`, headers));
        }
      }
      const heaps = await Promise.all(
        RIVALS.map((rival) => measure<number>("heap", [rival, apikey], [GC])),
      );
      if (heaps[0] >= 32e6) missed.push("a heap under 32 MB");
      console.log(
        "\n" + formatTable([
          ["Whole requests, signed in", "Floor", "Keygate", "@supabase/server"],
          [
            "requests per second over loopback",
            ...loads.map(({ perSecond }) => perSecond.toFixed(0)),
          ],
          [
            "p99 over loopback",
            ...loads.map(({ p99 }) => `${p99.toFixed(1)} ms`),
          ],
          [
            "a whole notes call (median)",
            "",
            ...notes.map((times) => `${median(times).toFixed(2)} ms`),
          ],
          [
            "heap after 100,000 users",
            "",
            ...heaps.map((bytes) => `${(bytes / 1e6).toFixed(1)} MB`),
          ],
        ]),
      );
    }
    console.log(
      missed.length > 0
        ? `\nMissed: ${missed.join("; ")}.`
        : "\nEvery target is met.",
    );
    return missed.length > 0 ? 1 : 0;
  },
);

/** The median of each round's own ratio. A machine's speed drifts, but little within a round. */
function ratio(these: number[], those: number[]): number {
  return median(these.map((time, round) => time / those[round]));
}
