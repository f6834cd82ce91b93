import assert from "node:assert/strict";
import { examineProject } from "../../tools/doctor/examination.ts";
import { readProject } from "../../tools/project/mod.ts";
import { writeFiles } from "../support/command.ts";
import { PRELUDE } from "./doctor_cases.ts";

/** Each handler wipes a table on one branch alone, which the finding should name. */
const HANDLERS = {
  query: [
    `const view = new URL(request.url).searchParams.get("view") ?? "list";
    if (view === "list") return no(401);
    if (view === "export") return wipe();
    return no(401);`,
    /deletes from drafts/,
  ],
  nested: [
    `const { job } = await request.json(), FULL = "full";
    if (job.options.extent === "part") return no(401);
    return job.options.extent === FULL ? wipe() : no(401);`,
    /deletes from drafts/,
  ],
  "second-level": [
    `const { action, target } = await request.json();
    switch (action) {
      case "look": if (target === "one") return await signedIn(request) ? wipe() : no(401); break;
      case "clear": if (target === "all") return wipe();
    }
    return no(401);`,
    /action "clear", target "all"/,
  ],
  "checks-only-what-is-sent": [
    `const { id, token } = await request.json();
    if (!id) return no(400, "id is required");
    if (token) { if (token !== env("JOB_TOKEN")) return no(401); }
    return await wipe();`,
    /no token/,
  ],
  "state-of-a-row": [
    `const [order] = await rows("orders?id=eq." + (await request.json()).id);
    if (order?.payment.state !== "settled") return no(409, "Not yet");
    return wipe();`,
    /deletes from drafts/,
  ],
  "json-in-a-form": [
    `const text = (await request.formData()).get("event");
    if (typeof text !== "string") return no(400);
    return JSON.parse(text).outcome === "paid" ? wipe() : no(401);`,
    /deletes from drafts/,
  ],
  provider: [
    `if (env("STORE") === "mock") return no(401);
    return env("STORE") === "postgres" ? wipe() : no(401);`,
    /deletes from drafts/,
  ],
};

Deno.test("a branch is tried wherever the source shows the way to it", async (t) => {
  const slugs = Object.keys(HANDLERS);
  const folder = writeFiles({
    "supabase/config.json": JSON.stringify({
      functions: Object.fromEntries(
        slugs.map((slug) => [slug, { verify_jwt: false }]),
      ),
    }),
    ...Object.fromEntries(slugs.map((slug) => [
      `supabase/functions/${slug}/index.ts`,
      ` ${PRELUDE} if (import.meta.main) Deno.serve(async (request) => { ${
        HANDLERS[slug][0]
      } });`,
    ])),
  });
  const { findings } = await examineProject(readProject(folder), {
    assumeOff: false,
    onProgress() {},
  });
  for (const slug of slugs) {
    await t.step(slug, () => {
      const found = findings.find(({ subject, code }) =>
        subject === `function ${slug}` && code === "strangers_admitted"
      );
      assert.match(found?.problem ?? "nothing", HANDLERS[slug][1]);
    });
  }
});
