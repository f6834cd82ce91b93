import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import {
  appKey,
  createAppKey,
  listAppKeys,
  revokeAppKey,
  rotateAppKey,
} from "../../shared/app_keys.ts";
import { transaction } from "../../shared/sql.ts";
import { postgres as connect } from "../../shared/sql/driver.ts";
import { assertNoLeak, offline, outcome } from "../support/project.ts";
import { pause, until } from "../support/time.ts";
import { onPostgres } from "./support.ts";

const LIMIT = 50;
const [LIVE, ENDED] = ["authenticated", "401 revoked_api_key"];
const attempts = async (count, run) =>
  (await Promise.allSettled(Array.from({ length: count }, run)))
    .map(({ value, reason }) => value ?? reason.code);
const made = (results) => results.filter(({ key }) => key);

/** A new owner's keys. `verdict` is that of a new worker, which remembers nothing. */
async function ownerOf({ project, admin, newUser }) {
  const { id: owner } = await newUser();
  return {
    owner,
    create: (options) => createAppKey(admin, { owner, name: "CI", ...options }),
    list: () => listAppKeys(admin, { owner }),
    rotate: ({ id }, overlapSeconds) =>
      rotateAppKey(admin, { owner, id, overlapSeconds }),
    revoke: ({ id }) => revokeAppKey(admin, { owner, id }),
    verdict: ({ key }) =>
      outcome(project.serve([appKey()], {}, offline)({ "x-api-key": key })),
  };
}

onPostgres("app keys on Postgres", {
  async "a key is stored as its SHA-256, listed without it, and its use is noted"(
    tools,
  ) {
    const { create, list, verdict } = await ownerOf(tools);
    const name = `it's "mine"; é😀`;
    const scopes = ["a,b", '{"}', "NULL", "\\"];
    const expiresAt = new Date(Date.now() + 1e9);
    const { key, ...listing } = await create({
      name,
      scopes: [...scopes, "a,b"],
      expiresAt,
      prefix: "acme",
    });
    assert.deepEqual(await list(), [listing]);
    assert.deepEqual(
      [
        listing.name,
        listing.scopes,
        listing.start,
        listing.lastUsedAt,
        new Date(listing.expiresAt),
      ],
      [name, scopes, key.slice(0, 9), null, expiresAt],
    );
    const stored = await tools.postgres.sql("select * from keygate.app_keys");
    assert.ok(stored.includes(createHash("sha256").update(key).digest("hex")));
    assertNoLeak(stored, [key.slice(5)]);
    assert.equal(await verdict({ key }), LIVE);
    assert.ok((await list())[0].lastUsedAt > listing.createdAt);
  },

  async "only service_role can call the functions, and no role can touch the table"(
    { postgres },
  ) {
    const reachable = (role) =>
      postgres.sql(`
        select count(*) filter (where has_function_privilege('${role}', oid, 'execute')),
          has_table_privilege('${role}', 'keygate.app_keys', 'select, insert, update, delete, truncate')
        from pg_proc where proname like '%app\\_key%'`);
    assert.equal(await reachable("anon"), "0|f");
    assert.equal(await reachable("authenticated"), "0|f");
    assert.equal(await reachable("service_role"), "5|f");
  },

  async "one owner cannot list, rotate or revoke another's key"(tools) {
    const [a, b] = [await ownerOf(tools), await ownerOf(tools)];
    const key = await a.create();
    assert.deepEqual(await b.list(), []);
    assert.equal(await b.revoke(key), false);
    await assert.rejects(b.rotate(key), { code: "key_not_found" });
    const direct =
      `select keygate_rotate_app_key('${b.owner}', '${key.id}', repeat('0', 64), '', 0) ->> 'refused'`;
    assert.equal(await tools.postgres.sql(direct), "key_not_found");
    assert.equal(await a.verdict(key), LIVE);
    await assert.rejects(a.create({ owner: crypto.randomUUID() }), {
      code: "owner_not_found",
    });
  },

  async "a revoked or expired key has ended for good"(tools) {
    const { create, list, rotate, revoke, verdict } = await ownerOf(tools);
    const revoked = await create();
    const expired = await create({ expiresAt: new Date(Date.now() - 1) });
    assert.deepEqual([await revoke(revoked), await revoke(revoked)], [
      true,
      false,
    ]);
    for (const key of [revoked, expired]) {
      await assert.rejects(rotate(key, 60), { code: "key_not_found" });
      assert.equal(await verdict(key), ENDED);
    }
    assert.deepEqual(
      (await list()).map(({ id, lastUsedAt }) => [id, lastUsedAt]),
      [[expired.id, null]],
    );
  },

  async "a worker that remembers a key still refuses it once it has expired"(
    tools,
  ) {
    const { create } = await ownerOf(tools);
    const expiresAt = new Date(Date.now() + 2_000);
    const { key } = await create({ expiresAt });
    const call = tools.project.serve([appKey()], {}, offline);
    await call({ "x-api-key": key });
    await pause(expiresAt - Date.now() + 20);
    assert.equal(await outcome(call({ "x-api-key": key })), ENDED);
  },

  async "a rotation hands on the key's traits, and ends it after the overlap"(
    tools,
  ) {
    const { create, list, rotate, revoke, verdict } = await ownerOf(tools);
    const first = await create({
      scopes: ["read"],
      prefix: "acme_live",
      expiresAt: "2999-01-01",
    });
    const second = await rotate(first, 3600);
    for (const trait of ["name", "scopes", "expiresAt"]) {
      assert.deepEqual(second[trait], first[trait]);
    }
    assert.match(second.key, /^acme_live_[\da-f]+$/);
    assert.deepEqual(
      (await list()).map((
        { rotated, expiresAt },
      ) => [rotated, expiresAt < "2999"]),
      [[false, false], [true, true]],
    );
    await assert.rejects(rotate(first, 7200), { code: "key_not_found" });

    const third = await rotate(second);
    assert.deepEqual(await Promise.all([first, second, third].map(verdict)), [
      LIVE,
      ENDED,
      LIVE,
    ]);
    assert.equal(await revoke(first), true);
    assert.equal(await verdict(first), ENDED);
    await rotate(third, 1);
    await until(async () => await verdict(third) === ENDED);
  },

  async "of concurrent rotations one succeeds"(tools) {
    const { create, rotate } = await ownerOf(tools);
    const key = await create();
    assert.equal(made(await attempts(10, () => rotate(key, 60))).length, 1);
  },

  async "concurrent creations stop at the limit, and rotations do not get round it"(
    tools,
  ) {
    const { create, list, rotate, revoke } = await ownerOf(tools);
    await create({ expiresAt: new Date(Date.now() - 1) });
    const results = await attempts(2 * LIMIT, () => create());
    assert.equal(made(results).length, LIMIT);
    assert.equal(
      results.filter((code) => code === "too_many_keys").length,
      LIMIT,
    );

    let [key] = made(results);
    for (let count = 0; count < LIMIT; count++) key = await rotate(key, 3600);
    await assert.rejects(rotate(key, 3600), { code: "too_many_keys" });
    key = await rotate(key, 0);
    assert.equal((await list()).length, 2 * LIMIT + 1);
    await revoke(key);
    assert.equal(made(await attempts(10, () => create())).length, 1);
  },

  async "ended keys do not pile up"(tools) {
    const { owner, create, rotate, verdict } = await ownerOf(tools);
    const other = await ownerOf(tools);
    const theirs = await other.create();
    await other.revoke(theirs);
    const kept = await create();
    const keys = [await create()];
    while (keys.length < 110) keys.push(await rotate(keys.at(-1)));
    const count =
      `select count(*) from keygate.app_keys where owner_id = '${owner}'`;
    assert.equal(await tools.postgres.sql(count), "103");
    assert.equal(await verdict(theirs), ENDED);
    assert.deepEqual(
      await Promise.all([kept, keys[0], keys.at(-2)].map(verdict)),
      [LIVE, "401 invalid_api_key", ENDED],
    );
  },

  async "a check does not wait for another that is noting the same key's use"(
    tools,
  ) {
    const { create, verdict } = await ownerOf(tools);
    const key = await create();
    const other = connect(tools.url);
    await other.begin(async (sql) => {
      await sql`update keygate.app_keys set last_used_at = now() where id = ${key.id}`;
      assert.equal(await verdict(key), LIVE);
    });
    await other.end();
  },

  async "a key is revoked while its owner is banned or deleted"(tools) {
    const { owner, create, verdict } = await ownerOf(tools);
    const key = await create();
    for (
      const [change, expected] of [
        ["update auth.users set banned_until = now() + '1 hour'", ENDED],
        ["update auth.users set banned_until = now()", LIVE],
        ["update auth.users set deleted_at = now()", ENDED],
        ["update auth.users set deleted_at = null", LIVE],
        ["delete from auth.users", ENDED],
      ]
    ) {
      await tools.postgres.sql(`${change} where id = '${owner}'`);
      assert.equal(await verdict(key), expected, change);
    }
  },

  async "policies see the owner's email and app_metadata, and an anonymous owner as such"(
    tools,
  ) {
    const { owner, create } = await ownerOf(tools);
    await tools.postgres.sql(
      `update auth.users set raw_app_meta_data = '{"plan": "pro"}', is_anonymous = true where id = '${owner}'`,
    );
    const { key } = await create();
    const context = await tools.contextOf({ "x-api-key": key }, {}, [appKey()]);
    const [{ jwt }] = await transaction(
      context,
      (sql) => sql`select auth.jwt() as jwt`,
    );
    assert.deepEqual([jwt.email, jwt.app_metadata, jwt.is_anonymous], [
      `${owner}@example.com`,
      { plan: "pro" },
      true,
    ]);
  },

  async "a stopped database is a 503"(tools) {
    const { create, verdict } = await ownerOf(tools);
    const key = await create();
    await tools.postgres.stop();
    assert.equal(await verdict(key), "503 upstream_unavailable");
  },
});
