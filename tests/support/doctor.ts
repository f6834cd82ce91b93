import assert from "node:assert/strict";
import { examineProject } from "../../tools/doctor/examination.ts";
import { readProject } from "../../tools/project/mod.ts";
import { writeFiles } from "./command.ts";

/** Runs the doctor on `{ slug: [source] }`. verify_jwt is on where the slug ends in "-on". */
export function examine(cases, files = {}, config = {}) {
  const slugs = Object.keys(cases);
  const functions = Object.fromEntries(
    slugs.map((slug) => [slug, { verify_jwt: slug.endsWith("-on") }]),
  );
  const folder = writeFiles({
    "supabase/config.json": JSON.stringify({ ...config, functions }),
    ...Object.fromEntries(
      slugs.map((
        slug,
      ) => [`supabase/functions/${slug}/index.ts`, cases[slug][0]]),
    ),
    ...files,
  });
  return examineProject(readProject(folder), {
    assumeOff: false,
    onProgress() {},
  });
}

/** All that a report says of one function. */
export function saidOf(slug, { findings, warnings, unchecked }) {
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

/** One step for each `slug: [source, verdict, what the report says]`. */
export async function assertSaid(t, cases, report) {
  for (const [slug, [, verdict, sentence]] of Object.entries(cases)) {
    await t.step(slug, () => {
      const said = saidOf(slug, report);
      const text = said.map(({ problem, fix = "" }) => `${problem} ${fix}`)
        .join(" ");
      assert.equal(said.map((item) => item.verdict).join(), verdict, text);
      if (sentence) assert.match(text, sentence);
    });
  }
}
