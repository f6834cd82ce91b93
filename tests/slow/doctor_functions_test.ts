import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { examineProject } from "../../tools/doctor/examination.ts";
import { readProject } from "../../tools/project/mod.ts";
import { writeFiles } from "../support/command.ts";
import { CASES, PRELUDE } from "./doctor_cases.ts";

/** Runs the doctor on `{ slug: source }`. verify_jwt is on where the slug ends in "-on". */
function examine(sources, more = {}) {
  const slugs = Object.keys(sources);
  const functions = Object.fromEntries(
    slugs.map((slug) => [slug, { verify_jwt: slug.endsWith("-on") }]),
  );
  const folder = writeFiles({
    "supabase/config.json": JSON.stringify({ functions }),
    ...Object.fromEntries(
      slugs.map((
        slug,
      ) => [`supabase/functions/${slug}/index.ts`, PRELUDE + sources[slug]]),
    ),
    ...more,
  });
  return examineProject(readProject(folder), {
    assumeOff: false,
    onProgress() {},
  });
}

function saidOf(slug, { findings, warnings, unchecked }) {
  return [
    ...findings.map((item) => ({ ...item, verdict: `finding ${item.code}` })),
    ...warnings.map((item) => ({ ...item, verdict: `warning ${item.code}` })),
    ...unchecked.map((item) => ({
      ...item,
      verdict: "unchecked",
      problem: item.reason,
    })),
  ].filter(({ subject }) => subject === `function ${slug}`);
}

Deno.test("a function is judged by what a caller can make it do", async (t) => {
  const report = await examine(
    Object.fromEntries(
      Object.entries(CASES).map(([slug, [source]]) => [slug, source]),
    ),
  );
  for (const [slug, [, verdict, sentence]] of Object.entries(CASES)) {
    await t.step(slug, () => {
      const said = saidOf(slug, report);
      assert.equal(
        said.map((item) => item.verdict).join(),
        verdict,
        said[0]?.problem,
      );
      if (sentence) assert.match(said[0].problem, sentence);
    });
  }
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
      if ((await rows("drafts")).length) return no(500, "An earlier call's row is still here");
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
      create function start(title text) returns void language sql as 'insert into drafts values (1)';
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
