import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "../../shared/lib/values.ts";
import { MIGRATIONS, startPostgres } from "../support/postgres.ts";

/** The migrations that users have applied, and their SHA-256. */
const RELEASED = {
  "20261219000100_notes.sql":
    "f5f8bf84ffedca0fe3e8f59ffc7b2a10cce6071d66290a9e0b54193d54c18877",
  "20261219000200_feedback.sql":
    "f1678cc7596d6c5f7cf8f80cb0051a2dbaf1cc8350d5a56c469d434a73aad762",
  "20261219000300_keygate_rate_limit.sql":
    "d2425df5bf4463adb0ba397acc40b9637ef294a97584ba0939ef27e4b977354d",
  "20261219000400_keygate_key_usage.sql":
    "25251f60333cf219f7d3444511ce030f843c32b3a4a2664b6de48a9283794154",
  "20261220000100_keygate_app_keys.sql":
    "80c23b0ff4dc736245753b126b1e7d1d49dc13cbe47b6bf55557dc13bd33324c",
  "20261220000200_budgets.sql":
    "c3cf6e70c04885c183ff1cd6d212f9c0bc90290a437e851e83ac7244defd8ae6",
  "20261220000300_stripe_events.sql":
    "a87714bc267267a947a0dc3afe2915740bec5daf23f69bed56ac1515ee9ac796",
};
/** Those of version 0.1.0. */
const isFirstRelease = (name) => name.startsWith("20261219");
const TABLES = [
  "auth.users",
  "public.notes",
  "public.feedback",
  "keygate.rate_limits",
  "keygate.key_usage",
];

Deno.test("the released migrations are unchanged, and every new one sorts after them", () => {
  const names = readdirSync(MIGRATIONS).sort();
  const first = names.slice(0, Object.keys(RELEASED).length);
  assert.deepEqual(
    Object.fromEntries(
      first.map((
        name,
      ) => [name, sha256(Deno.readTextFileSync(join(MIGRATIONS, name)))]),
    ),
    RELEASED,
  );
});

Deno.test("a database with the released migrations takes the new ones, and loses nothing", async () => {
  await using postgres = await startPostgres();
  await postgres.migrate(isFirstRelease);
  const user = crypto.randomUUID();
  const count = "select keygate_rate_limit(repeat('ab', 32), 2, 3600) > 0";
  await postgres.sql(`
    insert into auth.users (id) values ('${user}');
    insert into notes (owner_id, body, is_public) values ('${user}', 'private é😀', false), (null, 'public', true);
    insert into feedback (user_id, message) values ('${user}', 'thanks');
    select keygate_record_usage(repeat('cd', 32), 'notes', 'default', 'secret', false);
    ${count}; ${count}`);

  /** Each table's rows, grants and policies, and each released function. */
  const contents = () =>
    Promise.all([
      ...TABLES.map((table) =>
        postgres.sql(`
          select entry from ${table} entry order by 1;
          select relacl, relrowsecurity from pg_class where oid = '${table}'::regclass;
          select * from pg_policies where schemaname || '.' || tablename = '${table}' order by policyname`)
      ),
      postgres.sql(`
        select pg_get_functiondef(oid), proacl from pg_proc where proname in
          ('whoami', 'keygate_rate_limit', 'keygate_record_usage', 'keygate_key_usage') order by proname`),
    ]);
  const before = await contents();
  assert.match(before.join(), /private é😀[^]*thanks[^]*abab[^]*cdcd/);
  await postgres.migrate((name) => !isFirstRelease(name));
  assert.deepEqual(await contents(), before);

  assert.equal(await postgres.sql(`set role service_role; ${count}`), "t");
  assert.equal(
    await postgres.sql("set role anon; select body from notes"),
    "public",
  );
  const create =
    `keygate_create_app_key('${user}', repeat('ef', 32), 'app_0000', 'CI', '{}', null)`;
  assert.equal(
    await postgres.sql(`set role service_role; select ${create} ->> 'name'`),
    "CI",
  );
});

Deno.test("stored app keys survive the upgrade, and then follow their owner's role", async () => {
  await using postgres = await startPostgres();
  await postgres.migrate((name) => name in RELEASED);
  const [kept, demoted] = [crypto.randomUUID(), crypto.randomUUID()];
  for (const [owner, byte] of [[kept, "aa"], [demoted, "bb"]]) {
    await postgres.sql(`
      insert into auth.users (id) values ('${owner}');
      select keygate_create_app_key('${owner}', repeat('${byte}', 32), 'app_0000', 'é😀', '{read}', null)`);
  }
  const give = (role) =>
    postgres.sql(
      `update auth.users set role = ${role} where id = '${demoted}'`,
    );
  const states = () =>
    postgres.sql(`
      set role service_role;
      select keygate_check_app_key(repeat('aa', 32)) ->> 'state',
        keygate_check_app_key(repeat('bb', 32)) ->> 'state'`);
  const stored = () =>
    postgres.sql(`
      select entry from keygate.app_keys entry order by digest;
      select proname, proacl, prosecdef, proconfig from pg_proc where proname like '%app_key%' order by 1`);

  await give("'suspended'");
  assert.equal(await states(), "live|live");
  const before = await stored();
  await postgres.migrate((name) => !(name in RELEASED));
  assert.equal(await stored(), before);

  for (const role of ["'suspended'", "'service_role'", "'anon'", "''"]) {
    await give(role);
    assert.equal(await states(), "live|revoked", role);
  }
  // A user who was inserted by hand may have no role at all.
  for (const role of ["'authenticated'", "null"]) {
    await give(role);
    assert.equal(await states(), "live|live", role);
  }
});

Deno.test("the app keys' migration needs no other, and keeps its grants where new objects are exposed", async () => {
  await using postgres = await startPostgres();
  await postgres.sql(`
    alter default privileges grant all on tables to anon, authenticated;
    alter default privileges grant all on functions to anon, authenticated`);
  await postgres.migrate((name) => name.includes("_keygate_app_keys"));
  const check = "select keygate_check_app_key(repeat('0', 64)) ->> 'state'";
  assert.equal(
    await postgres.sql(`set role service_role; ${check}`),
    "unknown",
  );
  for (const role of ["anon", "authenticated"]) {
    await assert.rejects(
      postgres.sql(`set role ${role}; ${check}`),
      /permission denied/,
    );
  }
});
