import { median } from "./guard/contenders.ts";
import { type Postgres, startPostgres } from "../tests/support/postgres.ts";
import { runCommand } from "../tools/lib/command.ts";
import { formatTable } from "../tools/lib/table.ts";

const help = `
Usage: deno task bench:rate-limit [--untimed]

Runs the rate limit's migration on a throwaway Postgres server, under pgbench. It exits with 1 if
32 clients get past one caller's limit, or if they deadlock. --untimed skips the timings.`;

const LIMIT = 100;
const CROWD = ["--client=32", "--jobs=2"];
const check = (caller: string, requests: number, seconds: number): string =>
  `keygate_rate_limit(encode(sha256((${caller})::text::bytea), 'hex'), ${requests}, ${seconds})`;

await runCommand(
  { help, options: { untimed: { type: "boolean" } } },
  async ({ values }) => {
    await using postgres = await startPostgres();
    await postgres.migrate((name) => name.includes("_keygate_rate_limit"));
    console.log(`PostgreSQL ${await postgres.sql("show server_version")}\n`);

    await postgres.sql(
      "create unlogged table admitted (); grant insert on admitted to service_role",
    );
    await postgres.pgbench(
      `insert into admitted select where ${check("0", LIMIT, 3600)} = 0`,
      [
        ...CROWD,
        "--transactions=200",
      ],
    );
    const admitted = Number(
      await postgres.sql("select count(*) from admitted"),
    );
    console.log(
      `32 clients, 6,400 requests from one caller, a limit of ${LIMIT}: ${admitted} admitted`,
    );

    // Short windows make callers sweep each other's rows while those are being counted.
    await postgres.pgbench(`select ${check("(random() * 200)::int", 5, 1)}`, [
      ...CROWD,
      "--time=4",
    ]);
    const deadlocks = Number(
      await postgres.sql("select sum(deadlocks) from pg_stat_database"),
    );
    console.log(
      `32 clients, 200 callers, 1 s windows, for 4 s: ${deadlocks} deadlocks`,
    );

    if (!values.untimed) console.log(`\n${await timings(postgres)}`);
    return admitted === LIMIT && deadlocks === 0 ? 0 : 1;
  },
);

async function timings(postgres: Postgres): Promise<string> {
  const sizes = [10_000, 100_000].map((callers) => ({
    callers,
    known: [] as number[],
    fresh: [] as number[],
  }));
  const time = async (caller: string): Promise<number> => {
    const output = await postgres.pgbench(
      `select ${check(caller, 100, 3600)}`,
      [
        "--transactions=2000",
      ],
    );
    return 1e6 / Number(/^tps = ([\d.]+)/m.exec(output)?.[1]);
  };
  for (let round = 0; round < 7; round++) {
    for (const { callers, known, fresh } of sizes) {
      await postgres.sql(`truncate keygate.rate_limits;
        insert into keygate.rate_limits
        select sha256(n::text::bytea), 1, now() + interval '1 hour' from generate_series(0, ${
        callers - 1
      }) n`);
      // Or the checks would be timed together with the clean-up after that bulk load.
      await postgres.sql("vacuum analyze keygate.rate_limits");
      known.push(await time(`floor(random() * ${callers})::int`));
      fresh.push(await time("gen_random_uuid()"));
    }
  }
  return formatTable([
    ["Stored callers", "A stored caller", "A new caller"],
    ...sizes.map((
      { callers, known, fresh },
    ) => [
      callers.toLocaleString("en"),
      ...[known, fresh].map((times) => `${median(times).toFixed(0)} µs`),
    ]),
  ]);
}
