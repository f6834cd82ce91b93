import assert from "node:assert/strict";
import {
  candidatesFor,
  describeFallbacks,
} from "../../tools/local/runtime/fallbacks.ts";

const JS = "@supabase/supabase-js";

Deno.test("a URL falls back to the npm package of its name and version", () => {
  for (
    const [specifier, best] of [
      [`https://esm.sh/${JS}@2`, `npm:${JS}@2`],
      [`https://esm.sh/${JS}`, `npm:${JS}`],
      [
        `https://esm.sh/v135/${JS}@2.39.0/dist/module/index.js`,
        `npm:${JS}@2.39.0`,
      ],
      [
        `https://esm.sh/${JS}@2.39.0/denonext/supabase-js.mjs`,
        `npm:${JS}@2.39.0`,
      ],
      [`https://cdn.jsdelivr.net/npm/${JS}@2/+esm`, `npm:${JS}@2`],
      [`jsr:${JS}@^2.45`, `npm:${JS}@^2.45`],
      [`jsr:/${JS}@2/cors`, `npm:${JS}@2/cors`],
      [`https://esm.sh/jsr/${JS}@2`, `npm:${JS}@2`],
      [
        "https://esm.sh/stripe@14.21.0?target=deno&no-check",
        "npm:stripe@14.21.0",
      ],
      ["https://esm.sh/stripe@%5E14", "npm:stripe@^14"],
      ["https://esm.sh/resend@latest", "npm:resend@latest"],
      ["https://esm.sh/ajv@8/dist/2020", "npm:ajv@8/dist/2020"],
      ["https://esm.sh/fuse.js@7", "npm:fuse.js@7"],
      ["https://cdn.skypack.dev/lodash@4.17.21?dts", "npm:lodash@4.17.21"],
      ["https://unpkg.com/zod@3.22.4/lib/index.mjs", "npm:zod@3.22.4"],
      ["https://esm.run/zod", "npm:zod"],
      ["https://deno.land/x/zod@v3.22.4/mod.ts", "npm:zod@3.22.4"],
      ["https://deno.land/x/zod/mod.ts", "npm:zod"],
      ["https://deno.land/x/jose@v4.14.4/index.ts", "npm:jose@4.14.4"],
      ["https://deno.land/x/postgresjs@v3.4.5/mod.js", "npm:postgres@3.4.5"],
      ["https://deno.land/x/nanoid@v3.0.0/mod.ts", "npm:nanoid@3.0.0"],
      ["jsr:@hono/hono@4/cors", "npm:hono@4/cors"],
      ["https://jsr.io/@panva/jose/6.0.0/src/index.ts", "npm:jose@6.0.0"],
      ["https://deno.land/std@0.177.0/node/crypto.ts", "node:crypto"],
      ["https://deno.land/std/http/server.ts", "http"],
      ["jsr:@std/encoding@1/base64", "base64"],
      // npm's packages of these names are other libraries.
      ["https://deno.land/x/postgres@v0.17.0/mod.ts", "postgres"],
      ["https://deno.land/x/djwt@v2.8/mod.ts", "djwt"],
      ["https://deno.land/x/redis@v0.29.0/mod.ts", undefined],
      ["https://deno.land/x/unheard_of/mod.ts", undefined],
      ["https://deno.land/x/unheard_of@v2/mod.ts", undefined],
      ["https://esm.sh/gh/owner/repository", undefined],
      ["https://esm.sh.example.com/zod", undefined],
      ["jsr:@std/unheard-of", undefined],
    ]
  ) assert.equal(candidatesFor(specifier)[0], best, specifier);
});

Deno.test("each replacement is described once", () => {
  const fallbacks = [
    { specifier: "jsr:@a/b", kind: "npm", replacement: "npm:@a/b" },
    { specifier: "jsr:@c/d", kind: "missing", replacement: "" },
  ];
  assert.deepEqual(describeFallbacks([{ fallbacks }, { fallbacks }]), [
    "jsr:@a/b could not be fetched, so npm:@a/b runs in its place.",
    "jsr:@c/d could not be fetched, and nothing stands in for it: using it throws.",
  ]);
});
