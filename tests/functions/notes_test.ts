import assert from "node:assert/strict";
import { signUp } from "../../tools/local/users.ts";
import { copyOf, edit } from "../support/command.ts";
import { onStack } from "../support/stack.ts";

const bodies = ({ body }) => body.notes.map((note) => note.body);

onStack("notes", {
  async "the seed has one public note and one private"(
    { call, signedOut, server },
  ) {
    assert.equal(bodies(await call("GET notes", signedOut)).length, 1);
    assert.equal(bodies(await call("GET notes", server)).length, 2);
  },

  async "a user creates, changes and deletes a note"({ call, a, asA }) {
    const text = "'); drop table notes; -- 🙂";
    const created = await call("POST notes", asA, {
      body: text,
      expires_at: "2099-02-28T00:00:00+01:00",
    });
    assert.deepEqual([
      created.status,
      created.body.body,
      created.body.owner_id,
      created.body.is_public,
    ], [201, text, a.id, false]);
    const path = `notes/${created.body.id}`;
    const changed = await call(`PATCH ${path}`, asA, {
      is_public: true,
      expires_at: null,
    });
    assert.deepEqual(changed.body, {
      ...created.body,
      is_public: true,
      expires_at: null,
    });
    assert.equal((await call(`DELETE ${path}`, asA)).status, 204);
    assert.equal(
      (await call(`DELETE ${path}`, asA)).outcome,
      "404 note_not_found",
    );
  },

  async "nobody reads or changes another's note"(
    { call, request, sql, a, b, asA, asB, signedOut, server },
  ) {
    await sql("truncate notes");
    const secret = (await call("POST notes", asA, { body: "private" })).body;
    const open =
      (await call("POST notes", asA, { body: "public", is_public: true })).body;
    for (const who of [signedOut, asB, [...server, b.token]]) {
      assert.deepEqual(bodies(await call("GET notes", who)), ["public"]);
      const expected = who === signedOut
        ? "401 user_required"
        : "404 note_not_found";
      for (const { id } of [secret, open]) {
        assert.equal(
          (await call(`PATCH notes/${id}`, who, { body: "mine" })).outcome,
          expected,
        );
        assert.equal((await call(`DELETE notes/${id}`, who)).outcome, expected);
      }
    }
    assert.equal(
      (await call("POST notes", signedOut, { body: "x" })).outcome,
      "401 user_required",
    );
    // The same must hold for a caller who skips the function.
    assert.equal(
      (await request("POST /rest/v1/notes", asB, { body: "x", owner_id: a.id }))
        .body.code,
      "42501",
    );
    assert.equal(
      (await request(`PATCH /rest/v1/notes?id=eq.${open.id}`, asA, {
        owner_id: b.id,
      })).body.code,
      "42501",
    );
    for (const who of [asA, server]) {
      assert.deepEqual(bodies(await call("GET notes", who)), [
        "public",
        "private",
      ]);
    }
  },

  async "pages cover every note once"({ call, sql, server }) {
    await sql("truncate notes");
    await sql(
      "insert into notes (body) select n::text from generate_series(1, 24) n",
    );
    assert.equal(bodies(await call("GET notes", server)).length, 20);
    const pages = [];
    for (let query = ""; query !== null;) {
      const page = await call(`GET notes?limit=8${query}`, server);
      pages.push(bodies(page));
      await call("POST notes", server, { body: "newer" });
      query = page.body.next && `&before=${page.body.next}`;
    }
    assert.equal(pages.length, 3);
    assert.deepEqual(
      pages.flat(),
      Array.from({ length: 24 }, (_, index) => String(24 - index)),
    );
  },

  async "a time that it returned can be sent back"({ call, asA }) {
    for (
      const expires_at of [
        "2099-02-28T00:00:00.123456+05:30",
        "2099-02-28 00:00:00+00",
      ]
    ) {
      const { body: note } = await call("POST notes", asA, {
        body: "x",
        expires_at,
      });
      const again = await call(`PATCH notes/${note.id}`, asA, {
        expires_at: note.expires_at,
      });
      assert.deepEqual(again.body, note);
    }
  },

  async "a deleted user is told to sign in again"(
    { stack, call, sql, signedOut },
  ) {
    const { id, token } = await signUp(stack);
    await sql(`delete from auth.users where id = '${id}'`);
    for (
      const [route, body] of [["POST notes", { body: "x" }], ["POST feedback", {
        message: "x",
      }]]
    ) {
      assert.equal(
        (await call(route, [...signedOut, token], body)).outcome,
        "401 session_ended",
      );
    }
  },

  async "bad requests get a clear 4xx"({ call, asA }) {
    const large = JSON.stringify({ body: "x".repeat(17_000) });
    // deno-fmt-ignore
    const rows = [
      ["POST notes", "{", "400 invalid_json"],
      ["POST notes", "[]", "400 invalid_json"],
      ["POST notes", undefined, "400 invalid_json"],
      ["POST notes", new Uint8Array([123, 34, 255, 34, 58, 49, 125]), "400 invalid_json"],
      ["POST notes", { is_public: true }, "400 invalid_field"],
      ["POST notes", { body: "" }, "400 invalid_field"],
      ["POST notes", { body: "x".repeat(2001) }, "400 invalid_field"],
      ["POST notes", { body: "a\0b" }, "400 invalid_field"],
      ["POST notes", { body: "\ud800" }, "400 invalid_field"],
      ["POST notes", { body: "x", owner_id: null }, "400 invalid_field"],
      ["POST notes", { body: "x", toString: 1 }, "400 invalid_field"],
      ["POST notes", { body: "x", is_public: "yes" }, "400 invalid_field"],
      ["POST notes", { body: "x", expires_at: "2030-02-30T00:00:00Z" }, "400 invalid_field"],
      ["POST notes", { body: "x", expires_at: "2030-13-01T00:00:00Z" }, "400 invalid_field"],
      ["POST notes", { body: "x", expires_at: "9999-12-31T23:00:00-05:00" }, "400 invalid_field"],
      ["PATCH notes/1", {}, "400 invalid_field"],
      ["POST notes", large, "413 body_too_large"],
      ["POST notes", new Blob([large]).stream(), "413 body_too_large"],
      ["GET notes?limit=101", undefined, "400 invalid_query"],
      ["GET notes?before=1,or", undefined, "400 invalid_query"],
      ["DELETE notes/99999999999999999999", undefined, "404 note_not_found"],
      ["DELETE notes", undefined, "405 method_not_allowed"],
      ["PUT notes/1", { body: "x" }, "405 method_not_allowed"],
    ];
    for (const [route, body, expected] of rows) {
      const answer = await call(route, asA, body);
      assert.equal(
        answer.outcome,
        expected,
        `${route} ${JSON.stringify(body)}`,
      );
      assert.deepEqual(Object.keys(answer.body), ["error", "code", "hint"]);
    }
    assert.equal(
      (await call("POST notes", asA, { body: "🙂".repeat(2000) })).status,
      201,
    );
  },

  async "only the cron key purges, and only what has expired"(
    { call, sql, keys, asA, server },
  ) {
    await sql("truncate notes");
    for (
      const expires_at of ["2020-01-01T00:00:00Z", "2099-01-01T00:00:00Z", null]
    ) {
      await call("POST notes", asA, { body: String(expires_at), expires_at });
    }
    for (const who of [asA, server, [keys.serviceRole]]) {
      assert.equal(
        (await call("POST purge-notes", who)).outcome,
        "403 key_not_allowed",
      );
    }
    assert.equal(
      (await call("GET purge-notes", [keys.secret.cron])).status,
      405,
    );
    assert.deepEqual(
      (await call("POST purge-notes", [keys.secret.cron])).body,
      { purged: 1 },
    );
    assert.deepEqual(bodies(await call("GET notes", asA)), [
      "null",
      "2099-01-01T00:00:00Z",
    ]);
  },

  async "a database fault is a 5xx with no SQL in it"(
    { stack, call, asA, signedOut },
  ) {
    const check = async () => {
      for (
        const [route, who, body] of [["GET notes", signedOut], [
          "POST notes",
          asA,
          { body: "x" },
        ], [
          "DELETE notes/1",
          asA,
        ]]
      ) {
        const answer = await call(route, who, body);
        assert.equal(answer.outcome, "500 internal_error");
        assert.doesNotMatch(
          JSON.stringify(answer.body),
          /notes|column|relation/,
        );
      }
    };
    await stack.database.migrate("alter table notes rename to gone");
    await check();
    await stack.database.close();
    await check();
  },
});

onStack("a project with max_rows = 4, and a migration that lacks a grant", {
  async "pages still cover every note"({ call, sql, server }) {
    await sql("truncate notes");
    await sql(
      "insert into notes (body) select n::text from generate_series(1, 8) n",
    );
    for (const limit of [4, 20]) {
      const first = await call(`GET notes?limit=${limit}`, server);
      const second = await call(
        `GET notes?limit=${limit}&before=${first.body.next}`,
        server,
      );
      assert.deepEqual([bodies(first), bodies(second), second.body.next], [
        [..."8765"],
        [..."4321"],
        null,
      ]);
    }
  },

  async "the stack does not paper over the grant"({ call, signedOut, asA }) {
    assert.equal((await call("GET notes", asA)).status, 200);
    assert.equal(
      (await call("GET notes", signedOut)).outcome,
      "500 internal_error",
    );
  },
}, () => {
  const folder = copyOf("shared", "functions", "supabase");
  edit(
    folder,
    "supabase/migrations/20261219000100_notes.sql",
    (sql) => sql.replace("grant select on public.notes to anon;", ""),
  );
  edit(
    folder,
    "supabase/config.toml",
    (text) => text.replace("[api]", "[api]\nmax_rows = 4"),
  );
  return { folder };
});
