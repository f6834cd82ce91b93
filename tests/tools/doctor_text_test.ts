import assert from "node:assert/strict";
import { applyAcceptances } from "../../tools/doctor/accepted.ts";
import { CHECKS } from "../../tools/doctor/checks/mod.ts";
import { CALLERS } from "../../tools/doctor/mocks/credentials.ts";
import { formatText } from "../../tools/doctor/output/text.ts";

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const item = (code, subject, fix = "Fix it.") => ({
  code,
  subject,
  problem: `Wrong in ${subject}.`,
  fix,
});
const open = (slug, verifyJwt) => ({
  slug,
  verifyJwt,
  callers: Object.fromEntries(CALLERS.map((caller) => [caller, "admitted"])),
});
const skipped = (cause, line) => ({
  subject: "a.sql",
  reason: `Line ${line}: ${cause}`,
  cause,
  location: { file: "a.sql", line },
});
const text = (parts, options) =>
  formatText({
    findings: [],
    warnings: [],
    unchecked: [],
    accepted: [],
    notes: [],
    functions: [],
    ...parts,
  }, options);

Deno.test("the worst subject comes first, with all that was found of it", () => {
  const report = text({
    findings: [
      item("strangers_admitted", "function a", "One.\nTwo."),
      item("strangers_admitted", "function b"),
      item("table_without_rls", "table t"),
      item("user_acts_for_others", "function b"),
    ],
    warnings: [
      item("user_raises_own_access", "table w"),
      item("constant_answer", "table t"),
    ],
  });
  assert.deepEqual(
    report.match(/^(function|table) \w+|(?<=^ {2}[A-Z]+ )\w+/gm),
    [
      ...[
        "function b",
        "strangers_admitted",
        "user_acts_for_others",
        "function a",
        "strangers_admitted",
      ],
      ...[
        "table t",
        "table_without_rls",
        "constant_answer",
        "table w",
        "user_raises_own_access",
      ],
    ],
  );
  assert.match(report, /\n {4}One\.\n {4}Two\.\n/);
});

Deno.test("skipped statements are grouped by cause, with the remedy said once", () => {
  const report = text({
    unchecked: [
      skipped('syntax error at or near "x"', 1),
      ...many(
        300,
        (n) =>
          skipped(
            `relation "${n % 3 ? "often" : "seldom"}" does not exist`,
            n + 2,
          ),
      ),
    ],
  });
  assert.match(
    report,
    /300 × relation … does not exist: "often", "seldom" +\(first at a\.sql:2\)\n +1 × syntax error at or near "x"/,
  );
  assert.equal(report.match(/supabase db pull/g).length, 1);
});

Deno.test("the table says no yes for a stranger whom the platform stops", () => {
  const report = text({
    functions: [open("closed", true), open("ajar", false)],
  });
  assert.match(report, /closed +on +- +- +- +yes/);
  assert.match(report, /ajar +off +yes +yes +yes +yes/);
});

Deno.test("legacy_key_only has a section of its own", () => {
  const report = text({
    warnings: [item("legacy_key_only", "function drain")],
    notes: ["With legacy keys off, these break."],
  });
  assert.match(
    report,
    /^What breaks if you switch legacy keys off today\n.*these break\.\n +function drain/,
  );
  assert.doesNotMatch(report, /Notes/);
});

Deno.test("15 functions take under 200 lines however much is found, and what is left out is counted", () => {
  const everything = CHECKS.flatMap(({ code }) =>
    many(15, (n) => item(code, `function f${n}-${code}`, "a\nb\nc"))
  );
  const parts = {
    findings: everything,
    warnings: everything.map((one) => ({ ...one, subject: `${one.subject}!` })),
    unchecked: many(
      99,
      (n) => [skipped(`error ${n}`, n), { subject: `u${n}`, reason: `r${n}` }],
    ).flat(),
    accepted: many(
      99,
      (n) => ({ code: "leaked_key", subject: `k${n}`, reason: "Meant." }),
    ),
    notes: many(99, (n) => `note ${n}`),
    functions: many(15, (n) => open(`f${n}`, false)),
    deployed: many(15, (n) => ({ slug: `f${n}`, callers: {} })),
  };
  const count = (report) =>
    report.match(/^ {2}(FINDING|WARNING) \w+:/gm).length;
  const [short, whole] = [text(parts), text(parts, { all: true })];
  assert.ok(short.split("\n").length < 200);
  assert.equal(
    count(short) + Number(/There are (\d+) more/.exec(short)[1]),
    count(whole),
  );
  assert.equal(short.match(/And \d+ more, which --all shows/g).length, 5);
  assert.doesNotMatch(whole, /--all/);
});

Deno.test("a routine that was accepted as open to anon stays accepted, with a note on what it does", () => {
  const subject = "database function public.f()";
  const under = (code) =>
    applyAcceptances(
      {
        findings: [item("user_acts_for_others", subject)],
        warnings: [],
        unchecked: [],
        notes: [],
      },
      [{ code, subject, reason: "Meant." }],
    );
  assert.deepEqual(under("security_definer_for_anon").findings, []);
  assert.match(
    under("security_definer_for_anon").notes.join(),
    /change the entry's code to user_acts_for_others: Wrong in/,
  );
  assert.deepEqual(under("user_acts_for_others").notes, []);
  assert.equal(under("security_definer_for_users").findings.length, 1);
});
