import assert from "node:assert/strict";
import { signUp } from "../../tools/local/users.ts";
import { onStack } from "../support/stack.ts";
import { pause, withClock } from "../support/time.ts";

const ALL = ["notes:read", "notes:write", "budgets:write"];
/** Who calls: an app key alone, as Bearer. */
const holding = ({ key }) => [undefined, key];

async function create({ call }, who, scopes = ALL) {
  const { body, status, headers } = await call("POST app-keys", who, {
    name: "CI",
    scopes,
  });
  assert.deepEqual([status, headers.get("cache-control")], [201, "no-store"]);
  return body;
}

onStack("app keys and transactions, end to end", {
  async "one owner never sees another's rows or keys"(stack) {
    const { call, asA, asB, a, b } = stack;
    const keys = [await create(stack, asA), await create(stack, asB)];
    for (const [index, { id }] of [a, b].entries()) {
      const note = await call("POST notes-api", holding(keys[index]), {
        body: "private",
      });
      assert.deepEqual([note.status, note.body.owner_id], [201, id]);
    }
    await Promise.all(Array.from({ length: 10 }, async (_, index) => {
      const { notes } =
        (await call("GET notes-api", holding(keys[index % 2]))).body;
      assert.deepEqual(
        notes.filter((note) => !note.is_public).map((note) => note.owner_id),
        [[a, b][index % 2].id],
      );
    }));

    const [listed, ...others] = (await call("GET app-keys", asB)).body.keys;
    assert.deepEqual([listed.id, listed.key, others], [
      keys[1].id,
      undefined,
      [],
    ]);
    assert.ok(listed.lastUsedAt);
    for (
      const route of [
        `DELETE app-keys/${keys[0].id}`,
        `POST app-keys/${keys[0].id}/rotate`,
      ]
    ) {
      assert.equal(
        (await call(route, asB, { overlapSeconds: 0 })).outcome,
        "404 key_not_found",
      );
    }
  },

  async "a key does what its scopes say, and nothing else"(stack) {
    const { call, request, asA, signedOut: [pub], keys } = stack;
    const { id, key } = await create(stack, asA, ["notes:read"]);
    for (const who of [[undefined, key], [pub, key]]) {
      assert.equal((await call("GET notes-api", who)).outcome, "200");
      for (const route of ["POST notes-api", "POST transfer"]) {
        assert.equal((await call(route, who, {})).outcome, "403 missing_scope");
      }
      for (
        const route of [
          "GET app-keys",
          "POST app-keys",
          `DELETE app-keys/${id}`,
          "GET notes",
        ]
      ) {
        assert.equal((await call(route, who)).status, 401, route);
      }
    }
    for (const who of [[key], [key, key], [pub, key], [keys.anon, key]]) {
      for (const path of ["/rest/v1/notes", "/auth/v1/user"]) {
        assert.ok(
          [401, 403].includes((await request(`GET ${path}`, who)).status),
          path,
        );
      }
    }
    const list = await request("POST /rest/v1/rpc/keygate_list_app_keys", asA, {
      owner: stack.a.id,
    });
    assert.equal(list.outcome, "403 42501");
  },

  async "a rotation under continuous calls drops none, and a revocation counts within 10 s"(
    stack,
  ) {
    const { call, asA } = stack;
    await withClock(async (advance) => {
      const first = await create(stack, asA);
      let current = first;
      let isRunning = true;
      const outcomes = [];
      const callers = [1, 2, 3].map(async () => {
        while (isRunning) {
          outcomes.push(
            (await call("GET notes-api", holding(current))).outcome,
          );
          // Each call finds the last verdict out of date, and asks Postgres.
          advance(10);
        }
      });
      for (const _ of [1, 2]) {
        const { body } = await call(`POST app-keys/${current.id}/rotate`, asA, {
          overlapSeconds: 600,
        });
        for (const seen = outcomes.length; outcomes.length < seen + 6;) {
          await pause(5);
        }
        current = body;
      }
      isRunning = false;
      await Promise.all(callers);
      assert.deepEqual([...new Set(outcomes)], ["200"]);

      for (const key of [first, current]) {
        assert.equal(
          (await call("GET notes-api", holding(key))).outcome,
          "200",
        );
        assert.equal(
          (await call(`DELETE app-keys/${key.id}`, asA)).status,
          204,
        );
        advance(10);
        assert.equal(
          (await call("GET notes-api", holding(key))).outcome,
          "401 revoked_api_key",
        );
      }
    });
  },

  async "bad input to app-keys is a 4xx"({ call, asA }) {
    const good = { name: "CI", scopes: [] };
    for (
      const body of [
        { name: "CI" },
        { ...good, name: " " },
        { ...good, name: "a\0" },
        { ...good, scopes: ["admin"] },
        { ...good, expiresInDays: 0 },
        { ...good, owner: crypto.randomUUID() },
      ]
    ) {
      assert.equal(
        (await call("POST app-keys", asA, body)).outcome,
        "400 invalid_field",
      );
    }
    assert.equal(
      (await call("DELETE app-keys/junk", asA)).outcome,
      "404 key_not_found",
    );
    const { body } = await call("POST app-keys", asA, {
      ...good,
      expiresInDays: 1,
    });
    assert.equal(
      Math.round((Date.parse(body.expiresAt) - Date.now()) / 3_600_000),
      24,
    );
  },

  async "a transfer is made wholly or not at all, between the caller's own budgets"(
    stack,
  ) {
    const { call, sql, asA, asB, a, b } = stack;
    const [from, to, theirs] =
      (await sql(`insert into public.budgets (owner_id, balance)
      values ('${a.id}', 10), ('${a.id}', 0), ('${b.id}', 10) returning id`))
        .map(({ id }) => id);
    const move = async (who, fields?) =>
      (await call("POST transfer", who, { from, to, amount: 3, ...fields }))
        .outcome;
    const byKey = holding(await create(stack, asA));
    assert.deepEqual(
      (await Promise.all([asA, byKey, asA, byKey].map((who) => move(who))))
        .sort(),
      ["200", "200", "200", "409 balance_too_low"],
    );
    assert.equal(await move(asB), "404 budget_not_found");
    assert.equal(await move(byKey, { from: theirs }), "404 budget_not_found");
    assert.equal(await move(asA, { amount: -1 }), "400 invalid_field");
    const balances = await sql(
      "select balance from public.budgets order by id",
    );
    assert.deepEqual(balances.map(({ balance }) => balance), [1, 9, 10]);
  },

  async "no minted token reaches a response or a log, even when the query fails"(
    stack,
  ) {
    const { call, sql, asA } = stack;
    const key = await create(stack, asA);
    const lines = [];
    const { info, warn, error } = console;
    console.info = console.warn = console.error = (line) => lines.push(line);
    try {
      const answers = [await call("GET notes-api", holding(key))];
      await sql("revoke select on public.notes from authenticated");
      answers.push(await call("GET notes-api", holding(key)));
      assert.deepEqual(answers.map(({ status }) => status), [200, 500]);
      assert.match(lines.join(), /permission denied/);
      const seen = JSON.stringify([
        lines,
        answers.map(({ body, headers }) => [body, [...headers]]),
      ]);
      assert.doesNotMatch(seen, /eyJ|demo_[\da-f]{7}/);
    } finally {
      Object.assign(console, { info, warn, error });
      await sql("grant select on public.notes to authenticated");
    }
  },

  async "a token that was signed out neither makes nor rotates a key"(stack) {
    const { call, request, signedOut: [pub] } = stack;
    const who = [pub, (await signUp(stack.stack)).token];
    const { id } = await create(stack, who);
    assert.equal((await request("POST /auth/v1/logout", who)).status, 204);
    for (
      const [route, body] of [
        ["POST app-keys", { name: "CI", scopes: [] }],
        [`POST app-keys/${id}/rotate`, { overlapSeconds: 0 }],
      ]
    ) assert.equal((await call(route, who, body)).outcome, "401 session_ended");
  },

  async "a deleted owner's key is revoked"(stack) {
    const key = await create(stack, stack.asB);
    await stack.sql(`delete from auth.users where id = '${stack.b.id}'`);
    assert.equal(
      (await stack.call("GET notes-api", holding(key))).outcome,
      "401 revoked_api_key",
    );
  },
});
