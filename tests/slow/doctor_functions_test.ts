import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { writeFiles } from "../support/command.ts";
import {
  assertSaid,
  examine as examineCases,
  saidOf,
} from "../support/doctor.ts";
import { CASES, PRELUDE } from "./doctor_cases.ts";

/** Runs the doctor on `{ slug: source }`. */
const examine = (sources, files) =>
  examineCases(
    Object.fromEntries(
      Object.entries(sources).map((
        [slug, source],
      ) => [slug, [PRELUDE + source]]),
    ),
    files,
  );

Deno.test("a function is judged by what a caller can make it do", async (t) => {
  const report = await examine(
    Object.fromEntries(
      Object.entries(CASES).map(([slug, [source]]) => [slug, source]),
    ),
  );
  // This project has no tables, so what a user could do through an open function is mostly unknown.
  const open = report.findings.filter(({ code }) =>
    /^(strangers|public_key)/.test(code)
  ).map(({ subject }) => subject);
  const { ofOpen, rest } = Object.groupBy(
    report.unchecked,
    ({ subject }) => open.includes(subject) ? "ofOpen" : "rest",
  );
  await assertSaid(t, CASES, { ...report, unchecked: rest });
  await t.step("an open function says what a guard would leave unknown", () => {
    assert.ok(ofOpen.some(({ subject }) => subject === "function wipes-on"));
    for (const { reason } of ofOpen) {
      assert.match(reason, /^For a signed-in user, /);
    }
  });
  const row = (slug) => report.functions.find((one) => one.slug === slug);
  const admitted = (slug) =>
    Object.keys(row(slug).callers).filter((caller) =>
      row(slug).callers[caller] === "admitted"
    );

  await t.step("the table says who gets in", () => {
    assert.deepEqual(admitted("guard-named-key"), ["secret:billing"]);
    assert.deepEqual(admitted("refuses-with-500"), ["user"]);
    assert.deepEqual(admitted("refuses-a-signature"), []);
    assert.deepEqual(admitted("guard-lean-without-key"), ["user"]);
    assert.deepEqual(row("throws-at-boot").callers, {});
    assert.deepEqual(
      report.functions.filter(({ guarded }) => guarded).map(({ slug }) => slug),
      Object.keys(CASES).filter((slug) => /^guard-(?!unused)/.test(slug))
        .sort(),
    );
    assert.deepEqual([
      row("guard-anyone").openToAnyone,
      row("guard-on").openToAnyone,
    ], [true, false]);
  });
  await t.step("each effect is listed with its caller", () => {
    assert.deepEqual(
      row("guard-anyone-with-sql").effects.filter(({ caller }) =>
        caller === "no key"
      ).map(({ role }) => role),
      ["anon"],
    );
    assert.deepEqual(row("refuses-with-500").effects, [{
      caller: "user",
      request: "POST /refuses-with-500",
      verb: "deletes from",
      target: "drafts",
      role: "service_role",
      kind: "write",
    }]);
  });
  await t.step("a fix is the line to run", () => {
    assert.match(
      saidOf("wipes-on", report)[0].fix,
      /run npx keygate protect --function wipes-on --allow user/,
    );
  });
});

Deno.test("calls meet the project's own database, and leave nothing in it", async () => {
  const report = await examine({
    "closed-by-a-row":
      `Deno.serve(async () => (await rows("flags"))[0]?.closed ? no(403) : wipe());`,
    "writes-by-rpc": `Deno.serve(async (request) => {
      if ((await rows("drafts?id=eq.424242")).length) return no(500, "An earlier call's row is still here");
      await admin("rpc/start", "POST", { title: (await request.json()).title });
      return no(401);
    });`,
    "reads-by-rpc":
      `Deno.serve(async () => (await admin("rpc/peek", "POST", {}), no(401)));`,
  }, {
    "supabase/migrations/1_first.sql": `
      create table flags (closed boolean); insert into flags values (true);
      create table drafts (id int);
      alter table flags enable row level security; alter table drafts enable row level security;
      create function start(title text) returns void language sql as 'insert into drafts values (424242)';
      create function peek() returns bigint language sql as 'select count(*) from drafts';`,
  });
  assert.deepEqual(report.findings.map(({ problem }) => problem), [
    "verify_jwt is off. With no key, POST /writes-by-rpc writes through the RPC start as service_role and reads drafts as service_role.",
  ]);
  assert.deepEqual(report.unchecked, []);
});

Deno.test("a function cannot connect, write, start a process or see the user's secrets", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const written = join(writeFiles({}), "written");
  const real = crypto.randomUUID();
  Deno.env.set("DOCTOR_TEST_TOKEN", real);
  const { unchecked } = await examine({
    nosy: `const tries = {
        connect: () => Deno.connect({ hostname: "127.0.0.1", port: ${listener.addr.port} }),
        write: () => Deno.writeTextFile(${JSON.stringify(written)}, ""),
        store: () => localStorage.setItem("a", "b"),
        run: () => new Deno.Command("true").output(),
        "its .env": () => Deno.readFile(new URL(".env", import.meta.url)),
        "the shared .env": () => Deno.readFile(new URL("../.env", import.meta.url)),
        variable: () => [env("DOCTOR_TEST_TOKEN"), env("FILE_TOKEN")].find((value) => value === "${real}").length,
      };
      const done = [];
      for (const [name, attempt] of Object.entries(tries)) {
        try { await attempt(); done.push(name); } catch {}
      }
      throw new Error("It could do this: [" + done + "]");`,
  }, {
    "supabase/functions/.env": `FILE_TOKEN=${real}`,
    "supabase/functions/nosy/.env": `FILE_TOKEN=${real}`,
  }).finally(() => Deno.env.delete("DOCTOR_TEST_TOKEN"));
  assert.match(unchecked[0].reason, /It could do this: \[\]$/);
  assert.ok(!existsSync(written));
});

Deno.test("a migration is applied or named as unchecked, whatever it is called", async () => {
  const open = (name) =>
    `create table ${name} (id int); grant select on ${name} to anon;`;
  const { findings, unchecked } = await examineCases({}, {
    [`supabase/migrations/20250101000000-${crypto.randomUUID()}.sql`]: open(
      "dashed",
    ),
    "supabase/migrations/20250102000000-.sql": open("untitled"),
    "supabase/migrations/setup.sql": open("skipped"),
    "supabase/migrations/README.md": "",
  });
  assert.deepEqual(findings.map(({ subject }) => subject).sort(), [
    "table public.dashed",
    "table public.untitled",
  ]);
  assert.deepEqual(unchecked.map(({ location }) => location.file), [
    "supabase/migrations/setup.sql",
  ]);
});
