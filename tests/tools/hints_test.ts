import assert from "node:assert/strict";
import { join } from "node:path";
import { madeUpRow, variantCount } from "../../tools/doctor/hints/answers.ts";
import { routesOf } from "../../tools/doctor/hints/routes.ts";
import {
  choicesFor,
  hintsIn,
  readHints,
} from "../../tools/doctor/hints/source_hints.ts";
import { userColumns } from "../../tools/doctor/hints/user_columns.ts";
import {
  EMAIL,
  ID,
  TEXT,
  valuesFor,
  variableSets,
} from "../../tools/doctor/hints/values.ts";
import { visitOtherHost } from "../../tools/doctor/mocks/other_hosts.ts";
import { filled, plainShape } from "../../tools/doctor/requests/shapes.ts";
import { readSource } from "../../tools/source/flow/mod.ts";
import { writeFiles } from "../support/command.ts";

/** The hints in `index.ts`, and in more files by name. */
const hintsOf = (text, more = {}) =>
  hintsIn(
    Object.entries({ "index.ts": text, ...more }).map(([name, text]) =>
      readSource(`/f/${name}`, text)
    ),
  );

Deno.test("a name is followed to what it is compared with", () => {
  // deno-fmt-ignore
  for (const [source, expected, more] of [
    [`url.searchParams.get("x") === "a"`, ["a"]],
    [`"a" !== body.outer?.x; body["x"] == 3; body.x === false`, ["a", 3, false, true]],
    [`const { outer: { x: copy = "z" } } = body; const again = String(copy ?? "").trim(); again === "a"`, ["a"]],
    [`let v; v = req.headers.get("X"); switch (v) { case "a": case "b": break; }`, ["a", "b"]],
    [`const is = (n, v) => v === "a"; is(body.y, body.x)`, ["a"]],
    [`function run({ kind }) { return kind === "a" } run({ kind: body.x })`, ["a"]],
    [`const env = (name) => Deno.env.get(name); function pick() { return env("x") } pick() === "a"`, ["a"]],
    [`const low = (v) => v.toLowerCase(); low(body.x) === "a"; low(body.y) === "b"`, ["a"]],
    [`import { run as go } from "./run.ts"; go(body.x)`, ["a"], { "run.ts": `export function run(v) { v === "a" }` }],
    [`import * as all from "./run.ts"; body.x === all.A`, ["a"], { "run.ts": `const B = "a"; export { B as A }` }],
    [`const K = Object.freeze({ A: "a", B: "b" }); enum E { C = "c", D = "d" } body.x === K.A || body.x === E.C`, ["a", "c"]],
    [`const A = ["a"] as const, S = new Set([...A, "b"]); S.has(body.x)`, ["a", "b"]],
    [`enum E { A = "a" } Object.values(E).includes(body.x)`, ["a"]],
    [`const T = { a: f, "b.c"() {} }, M = new Map([["d", f]]); T[body.x]; M.get(body.x)`, ["a", "b.c", "d"]],
    [`const S = z.object({ x: z.enum(["a", "b"]).optional(), y: z.literal("c") })`, ["a", "b"]],
    [`const L = ["b"] as const; type K = "a" | (typeof L)[number]; interface B { x?: K }`, ["a", "b"]],
    [`const MOST = 9; body.x > MOST`, [10, 9]],
    [`for (const { x } of rows) x === "a"; rows.some((row) => row.x === "b")`, ["a", "b"]],
    [`function a() { const v = body.x } function b() { const v = body.y; v === "b" }`, []],
    [`typeof body.x === "string"; body.x.y === "a"; error.x === "b" // body.x === "c"`, []],
    [`function f(v) { return v ? f(v) : v } const A = B, B = A; f(body.x) === A`, []],
    [`body.x === "a" ((`, []],
  ]) assert.deepEqual(choicesFor("x", hintsOf(source, more)), expected, source);
});

Deno.test("a field's first value is one that the source would take", () => {
  // deno-fmt-ignore
  for (const [name, source, expected] of [
    ["x", `if (b.x === "no") throw e; if (b.x !== "yes") throw e;`, "yes"],
    ["x", `if (b.x <= 0) throw e; if (b.x < 50 || b.x > 900) throw e;`, 50],
    ["x", `if (b.x === false) throw e;`, true],
    ["x", `z.object({ x: z.string().uuid() })`, ID],
    ["x", `z.object({ x: z.number().min(7) })`, 7],
    ["x", `b.x.y`, {}],
    ["x", String.raw`const R = /^(?=.)(ab|c)+-\d{3,}[x-z]?[^,]\.$/; if (!R.test(b.x.trim())) throw e;`, "ab-111a."],
    ["x", String.raw`if (!b.x.match(/^pg(ql)?:\/\//)) throw e;`, "pg://123"],
    ["x", `if (/spam/.test(b.x)) throw e;`, TEXT],
    ["email", `if (!/^.+@.+$/.test(b.email)) throw e;`, EMAIL],
    ["xs", `b.xs.map((one) => one.y)`, [{}]],
    ["xs", `interface B { xs: string[] }`, [TEXT]],
    ["to", `Array.isArray(b.to)`, EMAIL],
    ["orderId", `const row = await load(b.orderId); row.total`, ID],
    ["password", `b.password === "real"`, "Made-up-passw0rd!"],
  ]) assert.deepEqual(valuesFor(name, hintsOf(source))[0], expected, source);
});

/** The requests that follow one in which the function missed these fields. */
function branches(source, ...fields) {
  const asked = {
    fields: fields.map((one) => one.split(".")),
    query: [],
    headers: [],
    whole: [],
  };
  return filled(
    plainShape({ method: "POST", path: "" }),
    [{ asked }],
    hintsOf(`async function f(b) { ${source} }`),
  )
    .map(({ inputs }) =>
      inputs.map(({ value }) =>
        value === TEXT || value === ID ? "_" : String(value)
      ).join(" ")
    );
}

Deno.test("a request branches on whatever picks a way through the function", () => {
  // deno-fmt-ignore
  for (const [source, fields, expected] of [
    [`if (b.o.flavour === "a") await a(); else if (b.o.flavour === "b") await c();`, ["o.flavour"], ["a", "b"]],
    [`if (b.action === "a") return no(403); if (b.action === "b") await c();`, ["action"], ["b"]],
    [`if (b.x === "a") return await a(); await c();`, ["x"], ["a", "undefined"]],
    [`if (!b.x) throw e; if (b.x === "a") return await a(); await c();`, ["x"], ["a", "other"]],
    [`if (b.id) { await one(); } else { await all(); }`, ["id"], ["_", "undefined"]],
    [`if (b.token) { if (b.token !== "real") return no(401); } await c();`, ["token"], ["0123456789abcdef".repeat(4), "undefined"]],
    [`if (b.x === "a") return; if (b.x === "b") { if (!ready) return no(409); return run("b"); }`, ["x"], ["a", "b"]],
    [`if (!b.id) return listAll(db); await one();`, ["id"], ["_", "undefined"]],
    [`if (b.force) await c();`, ["force"], ["false", "true"]],
    [`if (!b.id) return no(400); if (b.note) row.note = b.note; await c();`, ["id", "note"], ["_ _"]],
    [`if (!["en", "fr", "de"].includes(b.x)) throw e; await c();`, ["x"], ["en"]],
    [`if (b.x === "a") await a(); if (b.x === "b" && b.y === "c") await c(); if (b.y === "d") await d();`, ["x", "y"], ["a c", "b c", "a d"]],
    [`switch (b.action) { case "a": return; case "b": if (b.y === 1) await c(); if (b.y === 2) await d(); }`, ["action", "y"], ["a 1", "b 1", "b 2"]],
  ]) assert.deepEqual(branches(source, ...fields), expected, source);
});

Deno.test("a header gets the word that it is compared with, but not a secret", () => {
  const hints = hintsOf(
    ` const job = headers.get("X-Job"); job === "nightly" || job === "only-4-the-scheduler";`,
  );
  const asked = { fields: [], query: [], headers: ["x-job"], whole: [] };
  assert.deepEqual(
    filled(plainShape({}), [{ asked }], hints).map(({ inputs }) =>
      inputs[0].value
    ),
    ["a-guess", "nightly"],
  );
});

Deno.test("branches grow with the sum of the choices, and not their product", () => {
  const fields = [..."pqrstu"];
  const source = fields.map((one) =>
    `if (b.${one} === "a") await a(); if (b.${one} === "b") await c();`
  );
  assert.equal(branches(source.join(""), ...fields).length, 1 + fields.length);
});

Deno.test("each variant of a row gives a compared property its next value, and none grants anything", () => {
  const hints = hintsOf(`async function f(row) {
    if (row.state === "closed") throw e;
    if (row.state === "open") await a();
    if (row.state === "held") await b();
    if (row.role === "boss" || row.type === "admin" || row.is_admin || row.can_edit === true) await c();
    if (row.owner_id === null) await d();
    for (const line of row.lines) if (line.product.kind === "gift") await e();
  }`);
  const rows = Array.from(
    { length: variantCount(hints) },
    (_, variant) => madeUpRow(hints, variant),
  );
  assert.deepEqual(rows.map(({ state }) => state), ["open", "held", "made-up"]);
  assert.equal(rows[0].lines[0].product.kind, "gift");
  for (const row of rows) {
    assert.deepEqual([row.role, row.type, row.is_admin, row.can_edit], [
      "made-up",
      "made-up",
      false,
      false,
    ]);
    assert.match(row.owner_id, /^2{8}-/);
  }
});

Deno.test("another host answers with what the source reads, at its depth", async () => {
  const hints = hintsOf(`async function f(payment) {
    const { data } = await db.from("plans").select(); data.map(g);
    if (payment.data.status === "paid") await a();
    if (payment.data.status === "refunded") await b();
  }`);
  const url = new URL("https://pay.invalid/payments/1");
  const visit = {
    call: { method: "GET", url: url.href, headers: {} },
    url,
    credentials: [],
    pretend: true,
  };
  const statuses = await Array.fromAsync([0, 1], async (variant) =>
    JSON.parse(
      (await visitOtherHost(
        { ...visit, staging: { variant } },
        undefined,
        hints,
      )).reply.body,
    ).data
      .status);
  assert.deepEqual(statuses, ["paid", "refunded"]);
});

Deno.test("a variable picks each provider in turn, and never opens a door", () => {
  assert.deepEqual(
    variableSets(
      hintsOf(
        `const carrier = Deno.env.get("CARRIER") ?? "alpha", { MAILER } = process.env;
      carrier === "mock" || carrier === "beta"; MAILER === "post";
      env("AUTH_MODE") === "trusting"; env("APP_ENV") === "qa"; env("WIDE") === "true"; env("JOB_SECRET") === "real";
      env("GREETING") ?? "hello";`,
      ),
    ),
    [{ CARRIER: "beta", MAILER: "post" }, { CARRIER: "alpha", MAILER: "post" }],
  );
  assert.deepEqual(variableSets(hintsOf("")), [{}]);
});

Deno.test("routes are found in routers and in hand-written tests of the path", () => {
  // deno-fmt-ignore
  for (const [source, expected, more] of [
    [`import users from "./users.ts"; const app = new Hono().basePath("/f"); app.route("/users", users); app.put("/a", g);`,
      ["PUT /a", "DELETE /users/:id"], { "users.ts": `const app = new Hono().delete("/:id", g); export default app;` }],
    [`const router = new Router({ prefix: "/f/v1" }); router.all("/a", g)`, ["POST /v1/a"]],
    [String.raw`const p = url.pathname; p.endsWith("/a"); p.match(/^\/b\/([^/]+)$/); table["PUT /c"]`,
      ["POST /a", "GET /a", "PUT /c", "POST /b/:id", "GET /b/:id"]],
  ]) {
    const routes = routesOf("f", hintsOf(source, more)).slice(5);
    assert.deepEqual(routes.map(({ method, path }) => `${method} ${path.replaceAll(ID, ":id")}`), expected, source);
  }
  const paths = routesOf(
    "f",
    hintsOf(`const parts = url.pathname.split("/").filter(Boolean);
    if (parts[1] === "users" && parts.at(-1) === "ban") g();`),
  ).map(({ path }) => path);
  for (const path of ["/users", `/users/${ID}`, `/users/${ID}/ban`]) {
    assert.ok(paths.includes(path), path);
  }
});

Deno.test("a column that meets a user's id is a user's", () => {
  const hints = hintsOf(
    `const { data: { user } } = await db.auth.getUser(), TABLE = "notes", me = user.id;
    db.from(TABLE).select().eq("author", me).eq("id", body.id);
    const row = { holder: body.userId, title: body.title }; db.from("cards").insert([{ ...row }]);
    const mine = (query, who) => query.eq("maker", who); mine(q, claims.sub);
    sql\`update teams set name = \${body.name} where captain = \${me}\`;
    Response.json({ id: user.id }); db.from("orders").select().eq("id", order.id);`,
  );
  assert.deepEqual(userColumns([hints, hints]), [
    { table: "notes", column: "author" },
    { table: "cards", column: "holder" },
    { column: "maker" },
    { table: "teams", column: "captain" },
  ]);
});

Deno.test("Keygate's own module and comments give no hints", () => {
  const files = {
    "index.ts": `/* "IN_A_COMMENT"\n */ env("OWN");`,
    "keygate/guard.ts": `env("KEYGATE_A")`,
    "keygate/decision.ts": "",
    "pasted.ts": Deno.readTextFileSync(
      new URL("../../shared/starter.ts", import.meta.url),
    ),
  };
  const folder = writeFiles(files);
  const hints = readHints(Object.keys(files).map((name) => join(folder, name)));
  assert.deepEqual([hints.variables, hints.text], [["OWN"], `\n env("OWN");`]);
});
