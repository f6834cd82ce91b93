import { cpus } from "node:os";
import { pause } from "../shared/lib/waiting.ts";
import { runCommand } from "../tools/lib/command.ts";
import { EDGE_VERSION, edgeDeno } from "../tools/lib/edge_deno.ts";
import { formatTable } from "../tools/lib/table.ts";
import {
  environmentOf,
  newProjectKeys,
  sign,
} from "../tools/local/gateway/keys.ts";
import type { Start, Times } from "./guard/cold.ts";
import {
  type Contender,
  median,
  type Rival,
  RIVALS,
} from "./guard/contenders.ts";
import { measureLoad } from "./guard/http.ts";
import type { Timings } from "./guard/requests.ts";
import { startScript } from "./guard/script.ts";
import { usualClaims } from "./guard/users.ts";

const help = `
Usage: deno task bench [--quick]

Measures mod.ts, lean.ts and @supabase/server, taking turns in one run, on Deno ${EDGE_VERSION}. It takes
about five minutes, and exits with 1 if a row is a quarter under its target, since rows move by that
much between runs. --quick stops after the guard alone and the cold start of starter.ts.`;

type Rounds = Record<Rival, number[]>;
type Targets = [mod: number, lean: number];

const GC = "--v8-flags=--expose-gc";
const ROUND_TRIP_MS = 20;
const TARGETS: [keyof Timings, title: string, ...Targets][] = [
  ["publishable", "publishable key", 40, 40],
  ["secretOf10", "one secret key among 10", 100, 100],
  ["secretOf1000", "one secret key among 1,000", 100, 100],
  ["returningUser", "returning ES256 user", 35, 35],
  ["wrongKey", "wrong key", 30, 30],
  ["newUser", "user seen for the first time", 1.8, 1.8],
  ["client", "publishable key, handler builds a query", 4, 15],
];
/** A row fails below this share of its target. */
const TOLERANCE = 0.75;
/** Two timings of the same work differ by up to this much. */
const NOISE = 1.15;
const COLUMNS = [
  "mod.ts",
  "lean.ts",
  "@supabase/server",
  "mod.ts faster",
  "lean.ts faster",
];

await runCommand(
  { help, options: { quick: { type: "boolean" } } },
  async ({ values }) => {
    const deno = await edgeDeno();
    // A project that is some way off, and takes no time of its own.
    await using project = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => pause(ROUND_TRIP_MS).then(() => Response.json([])),
    );
    const keys = await newProjectKeys();
    const env = environmentOf(keys, `http://127.0.0.1:${project.addr.port}`);
    const apikey = keys.publishable.default;
    const signedIn = {
      apikey,
      authorization: `Bearer ${await sign(usualClaims(), keys.signing[0])}`,
    };
    const missed: string[] = [];
    let hasFailed = false;

    /** `share` is how much of its target a row reached. */
    function judge(title: string, share: number): void {
      if (share < 1) missed.push(`${title}, at ${Math.floor(share * 100)}%`);
      hasFailed ||= !(share >= TOLERANCE);
    }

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

    async function newWorkers<Name extends Contender>(
      names: readonly Name[],
      start: Start,
      rounds: number,
    ): Promise<Record<keyof Times, Record<Name, number[]>>> {
      const [cold, warm] = [1, 2].map(() =>
        Object.fromEntries(
          names.map((name): [Name, number[]] => [name, []]),
        ) as Record<Name, number[]>
      );
      for (let round = 0; round < rounds; round++) {
        for (const name of names) {
          const times = await measure<Times>("cold", [
            name,
            JSON.stringify(start),
          ]);
          cold[name].push(times.cold);
          if (times.warm) warm[name].push(times.warm);
        }
      }
      return { cold, warm };
    }

    function row(
      title: string,
      unit: string,
      times: Rounds,
      targets?: Targets,
    ): string[] {
      const ratios = (["mod", "lean"] as const).map((entry, at) => {
        const faster = ratio(times.peer, times[entry]);
        if (targets) judge(`${title} (${entry}.ts)`, faster / targets[at]);
        return `${faster.toFixed(faster < 10 ? 2 : 0)}×${
          targets ? ` (${targets[at]})` : ""
        }`;
      });
      return [
        title,
        ...RIVALS.map((rival) => `${median(times[rival]).toFixed(1)} ${unit}`),
        ...ratios,
      ];
    }

    console.log(
      `Deno ${EDGE_VERSION}, ${cpus().length} cores of ${cpus()[0].model}\n`,
    );
    const timings = await measure<Timings>("requests", [
      apikey,
      keys.secret.default,
    ], [GC]);
    const { cold } = await newWorkers([...RIVALS, "starter"], {
      mode: "publishable",
      headers: { apikey },
    }, 61);
    console.log(formatTable([
      ["The guard alone (target)", ...COLUMNS],
      row("cold start, client used", "ms", cold, [1, 3]),
      ...TARGETS.map(([work, title, ...targets]) =>
        row(title, "µs", timings[work], targets)
      ),
    ]));
    console.log(
      `With no guard, a request takes ${
        median(timings.publishable.floor).toFixed(1)
      } µs.\n`,
    );
    const starter = ratio(cold.peer, cold.starter);
    console.log(
      `starter.ts starts cold in ${median(cold.starter).toFixed(1)} ms, ${
        starter.toFixed(2)
      }× as fast as the peer (1).\n`,
    );
    judge("cold start (starter.ts)", starter);
    judge(
      "as fast among 1,000 keys as among 10",
      NOISE * ratio(timings.secretOf10.mod, timings.secretOf1000.mod),
    );

    if (!values.quick) {
      const calls: Record<string, Start> = {
        "signed-in user": {
          mode: "user",
          headers: signedIn,
          query: "as the caller",
        },
        "publishable key and admin": {
          mode: "publishable",
          headers: { apikey },
          query: "as admin",
        },
        "secret key": {
          mode: "secret",
          headers: { apikey: keys.secret.default },
          query: "as the caller",
        },
      };
      const rows = [[
        `One query, ${ROUND_TRIP_MS} ms to the project`,
        ...COLUMNS,
      ]];
      for (const [title, start] of Object.entries(calls)) {
        const { cold, warm } = await newWorkers(RIVALS, start, 31);
        rows.push(
          row(`${title}, new worker`, "ms", cold),
          row(`${title}, warm worker`, "ms", warm),
        );
      }
      console.log(`${formatTable(rows)}\n`);

      await using children = new AsyncDisposableStack();
      const servers: string[] = [];
      for (const contender of [...RIVALS, "floor"]) {
        const { child, result: port } = await startScript<number>({
          deno,
          env,
          name: "serve",
          args: [contender],
        });
        children.defer(() => child.kill());
        servers.push(`http://127.0.0.1:${port}`);
      }
      const loads = await measureLoad(servers, signedIn);
      const heaps = await Promise.all(
        RIVALS.map((rival) => measure<number>("heap", [rival, apikey], [GC])),
      );
      judge("a heap under 32 MB", 32e6 / Math.max(heaps[0], heaps[1]));
      console.log(formatTable([
        ["Under load, signed in", ...COLUMNS.slice(0, 3), "no guard"],
        [
          "requests per second",
          ...loads.map(({ perSecond }) => perSecond.toFixed(0)),
        ],
        ["p99", ...loads.map(({ p99 }) => `${p99.toFixed(1)} ms`)],
        [
          "heap after 100,000 users",
          ...heaps.map((bytes) => `${(bytes / 1e6).toFixed(1)} MB`),
        ],
      ]));
    }
    console.log(
      missed.length > 0
        ? `\nUnder target: ${missed.join("; ")}.`
        : "\nEvery target is met.",
    );
    return hasFailed ? 1 : 0;
  },
);

/** The median of each round's own ratio. A machine's speed drifts, but little within a round. */
function ratio(these: number[], those: number[]): number {
  return median(these.map((time, round) => time / those[round]));
}
