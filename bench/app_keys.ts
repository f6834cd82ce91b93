import { type Postgres, startPostgres } from "../tests/support/postgres.ts";
import { runCommand } from "../tools/lib/command.ts";
import { formatTable } from "../tools/lib/table.ts";
import { median } from "./guard/contenders.ts";

const help = `
Usage: deno task bench:app-keys [--untimed]

Times the look-up of an app key among 10,000 to 1,000,000, on a throwaway Postgres server under
pgbench. It exits with 1 if a look-up reads more than its own rows. --untimed checks only that.`;

const SIZES = [10_000, 100_000, 1_000_000];
const KEYS_PER_OWNER = 10;
/** The key, the key again to lock it and to update it, and its owner. */
const ROWS_PER_LOOK_UP = 4;
/** Enough for Postgres to move on from custom plans to generic ones. */
const LOOK_UPS = 100;
const ROUNDS = 7;

const check = (key: string): string =>
  `keygate_check_app_key(encode(sha256((${key})::text::bytea), 'hex'))`;

await runCommand(
  { help, options: { untimed: { type: "boolean" } } },
  async ({ values: { untimed } }) => {
    await using postgres = await startPostgres();
    await postgres.migrate((name) => name.includes("_keygate_app_keys"));
    console.log(`PostgreSQL ${await postgres.sql("show server_version")}\n`);

    const rows = [[
      "Stored keys",
      "Rows read",
      "Table scans",
      ...untimed ? [] : ["A live key", "A made-up key"],
    ]];
    let isSound = true;
    let stored = 0;
    for (const size of untimed ? SIZES.slice(0, 1) : SIZES) {
      await store(postgres, stored, size);
      stored = size;
      const [live, read, scans] = await countReads(postgres);
      isSound &&= live === LOOK_UPS && scans === 0 &&
        read <= ROWS_PER_LOOK_UP * LOOK_UPS;
      rows.push([
        size.toLocaleString("en"),
        String(read / LOOK_UPS),
        String(scans),
        ...untimed ? [] : [
          await time(postgres, `floor(random() * ${size})::int`),
          await time(postgres, "gen_random_uuid()"),
        ],
      ]);
    }
    console.log(formatTable(rows));
    return isSound ? 0 : 1;
  },
);

/** Key number n is the text of n. */
async function store(
  postgres: Postgres,
  from: number,
  to: number,
): Promise<void> {
  const numbers = `generate_series(${from}, ${to - 1}) n`;
  const owner = `md5((n / ${KEYS_PER_OWNER})::text)::uuid`;
  await postgres.sql(`
    insert into auth.users (id) select distinct ${owner} from ${numbers};
    insert into keygate.app_keys (digest, owner_id, name, scopes, start)
    select sha256(n::text::bytea), ${owner}, 'CI', '{read}', 'app_0000' from ${numbers}`);
  // Or the look-ups would be timed together with the clean-up after that bulk load.
  await postgres.sql("vacuum analyze keygate.app_keys, auth.users");
}

/**
 * What the function's plans really did: how many keys were live, the rows read,
 * and the sequential scans.
 */
async function countReads(postgres: Postgres): Promise<number[]> {
  const output = await postgres.sql(`
    select count(*) from generate_series(1, ${LOOK_UPS}) n where ${
    check("n")
  } ->> 'state' = 'live';
    select sum(seq_tup_read + idx_tup_fetch), sum(seq_scan) from pg_stat_xact_user_tables`);
  return output.split(/[\n|]/).map(Number);
}

async function time(postgres: Postgres, key: string): Promise<string> {
  const times: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const output = await postgres.pgbench(`select ${check(key)}`, [
      "--transactions=2000",
    ]);
    times.push(1e6 / Number(/^tps = ([\d.]+)/m.exec(output)?.[1]));
  }
  return `${median(times).toFixed(0)} µs`;
}
