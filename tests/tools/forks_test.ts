import assert from "node:assert/strict";
import { marked } from "../../tools/source/forks.ts";

const marksIn = (body, above = "") =>
  marked(
    new Map([[
      "index.ts",
      `${above} Deno.serve(async (request) => {
      const { data: { user } } = await db.auth.getUser(request.headers.get("authorization"));
      const body = await request.json();
      const { data: row } = await db.from("rows").select().eq("id", body.id).single();
      ${body} });`,
    ]]),
    "hook",
  ).marks;

Deno.test("a condition is a fork only if nothing of the request, the caller or the environment goes into it", () => {
  const FREE = {
    "row.due < Date.now()": "",
    "isLate(row)": "const isLate = (one) => one.days > 3;",
    "late": "let late = false; if (row.days > 3) late = true;",
    "rows.length > 0":
      "const rows = []; for (const one of row.items) if (one.due) rows.push(one);",
  };
  const BOUND = {
    "row.owner === user.id": "",
    "row.pin === body.pin": "",
    "Deno.env.get('OPEN')": "",
    "mine": "const me = user.id; const mine = row.owner === me;",
    "flag": "let flag = false; if (user.email) flag = true;",
    "proved":
      "let proved = false; try { verify(row); proved = true; } catch {}",
    "owns(row)":
      "function owns(one) { if (one.owner !== user.id) return false; return true; }",
    "same(row, user)": "const same = (one, who) => one.owner === who.id;",
    "row.members.some((one) => one === user.id)": "",
    "allowed.length > 0":
      "const allowed = []; if (body.admin) allowed.push(1);",
    "seen.ok": "const seen = {}; seen.ok = request.headers.has('x');",
    "imported(request)": "",
    "this.isAdmin": "",
  };
  for (const [cases, expected] of [[FREE, true], [BOUND, false]]) {
    for (const [condition, before] of Object.entries(cases)) {
      const marks = marksIn(`${before} if (${condition}) await work();`);
      assert.equal(
        marks.some(({ text }) => text === condition),
        expected,
        condition,
      );
    }
  }
});

Deno.test("a fork leads on by the way that has work behind it", () => {
  const ways = (code) => marksIn(code).map(({ leadsOn }) => leadsOn);
  assert.deepEqual(ways("if (row.due) await work();"), [[true]]);
  assert.deepEqual(ways("if (row.done) return; await work();"), [[false]]);
  assert.deepEqual(ways("if (row.done) console.log(row);"), []);
});

Deno.test("a write is marked unless nothing calls it, or only an error does", () => {
  const write = (table) => `db.from("${table}").delete()`;
  const marks = marksIn(
    `try { await used(); await store.used(); } catch { await ${
      write("caught")
    }; }
    seen.delete(1); await db.auth.admin.deleteUser(row.id);`,
    `const used = () => ${write("helper")}; function spare() { return ${
      write("left")
    }; }
    const store = { used: () => ${write("method")}, idle() { return ${
      write("shelved")
    }; } };`,
  );
  assert.deepEqual(marks.map(({ text }) => text).sort(), [
    "db.auth.admin.deleteUser(row.id)",
    write("helper"),
    write("method"),
  ]);
});

Deno.test("marked code does what it did, on the same lines, and a hook can turn a fork", async () => {
  const code = `const rows = [{ due: 1 }, { due: 0 }]
    const done = []
    for (const row of rows.filter((one) => one.due)) {
      if (row.due, !row.late) done.push(row.due)
    }
    globalThis.result(done)`;
  const text = marked(new Map([["index.js", code]]), "hook").files.get(
    "index.js",
  );
  const run = (hook) =>
    new Promise((result) =>
      new Function("hook", "globalThis", text)(hook, { result })
    );
  assert.equal(text.split("\n").length, code.split("\n").length);
  assert.deepEqual(await run((_, value) => value), [1]);
  assert.deepEqual(await run(() => true), [1, 0]);
  assert.equal(marked(new Map([["index.js", "if ("]]), "hook").files.size, 0);
});

Deno.test("the rest of an object goes through the hook, and is what it was", () => {
  const code = `const { a, ...rest } = ({ a: 1, b: 2 }), after = rest.b
    for (const { c, ...each } of [{ c: 3, d: 4 }]) hook.got = [a, rest, after, each]`;
  const seen = [];
  const hook = { rest: (value) => (seen.push(value), value) };
  const mark = (text) => marked(new Map([["index.js", text]]), "hook").files;
  new Function("hook", mark(code).get("index.js"))(hook);
  assert.deepEqual(hook.got, [1, { b: 2 }, 2, { d: 4 }]);
  assert.deepEqual(seen, [{ b: 2 }]);
  assert.equal(mark("export const { a, ...rest } = {};").size, 0);
});
