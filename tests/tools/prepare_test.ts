import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { readProject } from "../../tools/project/mod.ts";
import {
  ALLOW_READABLE,
  createPreparer,
} from "../../tools/local/runtime/prepare.ts";
import { run, writeFiles } from "../support/command.ts";

const BOOT = import.meta.resolve("../../tools/local/runtime/boot.ts");
const script = join(
  writeFiles({
    "call.ts": `import { bootFunction } from "${BOOT}";
      const serve = await bootFunction(Deno.args[0]);
      console.log(await (await serve(new Request("http://localhost/f"))).text());
      Deno.exit();`,
  }),
  "call.ts",
);

/** Boots it with no right but to read what it names, and gives its answer. */
async function answerOf({ args, env, entrypoint, error }) {
  assert.equal(error, undefined);
  const { stdout, stderr } = await run(
    Deno.execPath(),
    [
      "run",
      ...args,
      "--allow-env",
      ALLOW_READABLE,
      script,
      entrypoint,
    ],
    { env, clearEnv: true },
  );
  return (stdout || stderr).trim();
}

const inFunctions = (files) =>
  Object.fromEntries(
    Object.entries(files).map((
      [name, text],
    ) => [join("supabase/functions", name), text]),
  );
const answering = (imports, value) =>
  `${imports}\nDeno.serve(async () => new Response(String(${value})));`;

async function prepareAll(preparer, folder) {
  const all = await preparer.prepare(readProject(folder).functions);
  return Object.fromEntries(all.map((one) => [one.slug, one]));
}

Deno.test("a function's imports resolve by its own settings alone", async (t) => {
  const folder = writeFiles({
    "package.json":
      '{ "type": "commonjs", "workspaces": ["*"], "dependencies": { "jose": "1" } }',
    "node_modules/jose/package.json": '{ "name": "jose", "version": "6.3.1" }',
    "node_modules/jose/index.js": "throw new Error('the wrong jose')",
    "deno.json": '{ "workspace": ["./web"], "nodeModulesDir": "manual" }',
    ...inFunctions({
      ".env": "SECRET=hidden",
      "import_map.json":
        '{ "imports": { "name": "./_shared/b.ts", "std/": "https://deno.land/std@0.168.0/" } }',
      "_shared/a.ts": 'export default "a";',
      "_shared/b.ts": 'export default "b";',
      "own/deno.jsonc": `{ // A comment
        "vendor": true, "nodeModulesDir": "auto", "lock": true,
        "imports": { "name": "../_shared/a.ts", "jose": "npm:jose@6.3.1", "unused": "jsr:@no/such" } }`,
      "own/index.js": answering(
        'import name from "name"; import { encode } from "jose/base64url";',
        "name + encode('!')",
      ),
      "mapped/index.ts": `import { serve } from "std/http/server.ts";
        import name from "name";
        import type { Gone } from "https://esm.sh/only-types";
        serve(() => new Response(name));`,
      "jsx/deno.json":
        '{ "compilerOptions": { "jsx": "react-jsx", "jsxImportSource": "@" }, "imports": { "@/jsx-runtime": "./runtime.ts" } }',
      "jsx/runtime.ts": "export const jsx = (tag) => tag;",
      "jsx/index.tsx": answering("", "<main />"),
      "absent/index.ts": 'import "./gone.ts";',
      "syntax/index.ts": "let = = 1",
      "unmapped/index.ts": 'import "jose";',
      "bad-map/index.ts": "",
      "bad-map/deno.json": "{",
      "secrets/index.ts":
        'await import("../.env", { with: { type: "text" } });',
      "folder/index.ts": 'await import("./private.js");',
      "folder/private.js/.env": "SECRET=hidden",
      "linked/index.ts": 'import "./code.ts";',
      "file/deno.json": "",
      "file/index.ts": answering(
        `import { encode } from "https://esm.sh/jose@6.3.1/base64url.js";
        import { base64url } from "https://esm.sh/jose@6.3.1/dist/not/exported";`,
        "encode('!') + base64url.encode('?')",
      ),
      "feature/deno.json": "",
      "feature/index.ts": answering(
        'import * as jose from "https://esm.sh/jose@6.3.1";',
        "[typeof jose.jwtVerify, typeof jose.init]",
      ),
      "lazy/index.ts": answering(
        'if (false) await import("./gone.ts");',
        "'booted'",
      ),
      "missing/index.ts": answering(
        `import { Mailer } from "https://deno.land/x/smtp/mod.ts";
        const mailer = new Mailer().configure();
        let told; addEventListener("keygate:missing", ({ detail }) => told = detail);`,
        "await Promise.try(() => mailer.send()).catch((error) => [error.message, told])",
      ),
      "reader/index.ts": answering(
        "",
        `await Deno.readTextFile(new URL("../.env", import.meta.url)).catch((error) => error.name)`,
      ),
    }),
  }, join(writeFiles({}), "my, app"));
  Deno.symlinkSync(
    "../.env",
    join(folder, "supabase/functions/linked/code.ts"),
  );
  const listing = () => readdirSync(folder, { recursive: true }).sort();
  const before = listing();
  await using preparer = await createPreparer({ offline: true });
  const all = await prepareAll(preparer, folder);

  await t.step("a deno.json, an import map and JSX", async () => {
    assert.deepEqual(
      await Promise.all([all.own, all.mapped, all.jsx, all.lazy].map(answerOf)),
      ["aIQ", "b", "main", "booted"],
    );
    assert.deepEqual(
      all.own.sources.map((path) =>
        relative(join(folder, "supabase/functions"), path)
      ),
      ["own/index.js", "_shared/a.ts"],
    );
    assert.deepEqual([all.own.fallbacks, all.mapped.fallbacks], [[], [{
      specifier: "https://deno.land/std@0.168.0/http/server.ts",
      kind: "stand-in",
      replacement: "http",
    }]]);
  });

  await t.step("a file that only a CDN would find", async () => {
    assert.equal(await answerOf(all.file), "IQPw");
  });

  await t.step(
    "a test for a member that the package lacks finds none",
    async () => {
      assert.equal(await answerOf(all.feature), "function,undefined");
    },
  );

  await t.step("one that cannot load says why, and no secret is code", () => {
    for (
      const [slug, message] of Object.entries({
        "absent": /gone\.ts does not exist/,
        "syntax": /SyntaxError/,
        "unmapped": /"jose" not a dependency/,
        "bad-map": /deno\.json, line 1/,
        "secrets": /\.env, which is not code/,
        "folder": /private\.js, which is not code/,
        "linked": /code\.ts, which is not code/,
      })
    ) assert.match(all[slug].error, message);
    assert.doesNotMatch(JSON.stringify(all), /hidden/);
  });

  await t.step(
    "an import with no replacement fails where it is used",
    async () => {
      assert.match(
        await answerOf(all.missing),
        /is not available.*,https:\/\/deno\.land\/x\/smtp\/mod\.ts$/,
      );
    },
  );

  await t.step(
    "what it may read is its code, and not the secrets beside it",
    async () => {
      assert.equal(await answerOf(all.reader), "NotCapable");
    },
  );

  await t.step("nothing is written into the project", () => {
    assert.deepEqual(listing(), before);
  });
});

Deno.test("a host that answers supplies the real module, to trusted code only", async () => {
  let asked = 0;
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => {
      asked++;
      return new Response('export default "real";', {
        headers: { "content-type": "text/javascript" },
      });
    },
  );
  const url = `http://127.0.0.1:${server.addr.port}/${crypto.randomUUID()}.js`;
  const folder = writeFiles(inFunctions({
    "f/index.ts": answering(`import value from "${url}";`, "value"),
  }));
  const outcome = async (options) => {
    await using preparer = await createPreparer(options);
    const { f } = await prepareAll(preparer, folder);
    return f.error ?? f.fallbacks[0]?.kind ?? await answerOf(f);
  };
  try {
    assert.equal(await outcome({ offline: false }), "missing");
    assert.match(
      await outcome({ offline: true, trusted: true, strict: true }),
      /could not be fetched/,
    );
    assert.equal(asked, 0);
    assert.equal(await outcome({ offline: false, trusted: true }), "real");
  } finally {
    await server.shutdown();
  }
  assert.equal(
    await outcome({ offline: false, trusted: true }),
    "real",
    "from the cache",
  );
});

Deno.test("where JSR cannot be reached, npm's package runs and is named", async () => {
  const hangsUp = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const hungUp = (async () => {
    for await (const connection of hangsUp) connection.close();
  })();
  Deno.env.set("JSR_URL", `http://127.0.0.1:${hangsUp.addr.port}`);
  try {
    await using preparer = await createPreparer({
      offline: false,
      trusted: true,
    });
    const { f } = await prepareAll(
      preparer,
      writeFiles(inFunctions({
        "f/index.ts": answering(
          'import * as jose from "jsr:@panva/jose@6.3.1";',
          "jose.base64url.encode('!')",
        ),
      })),
    );
    assert.deepEqual([await answerOf(f), f.fallbacks[0].replacement], [
      "IQ",
      "npm:jose@6.3.1",
    ]);
  } finally {
    Deno.env.delete("JSR_URL");
    hangsUp.close();
    await hungUp;
  }
});

Deno.test("a package.json and an .npmrc beside a function count", async () => {
  const asked = [];
  await using registry = Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen() {},
  }, ({ url }) => {
    asked.push(decodeURIComponent(new URL(url).pathname));
    return new Response(null, { status: 404 });
  });
  await using preparer = await createPreparer({ offline: true, trusted: true });
  const { f } = await prepareAll(
    preparer,
    writeFiles(inFunctions({
      "f/package.json":
        '{ "dependencies": { "jose": "6.3.1", "@own/private": "1" } }',
      "f/.npmrc": `@own:registry=http://127.0.0.1:${registry.addr.port}/`,
      "f/index.ts": answering(
        'import { encode } from "jose/base64url"; import "@own/private";',
        "encode('!')",
      ),
    })),
  );
  assert.deepEqual([await answerOf(f), asked[0]], ["IQ", "/@own/private"]);
});

Deno.test("an edited file runs in place of its original, with the same imports", async () => {
  const folder = writeFiles(inFunctions({
    "import_map.json": '{ "imports": { "mapped": "./_shared/mapped.ts" } }',
    "_shared/mapped.ts": 'export default "old mapped";',
    "_shared/plain.ts": 'export { default } from "./near.ts";',
    "_shared/near.ts": 'export default "old near";',
    "f/index.ts": answering(
      'import a from "mapped"; import b from "../_shared/plain.ts";',
      '[a, b, "old entry"]',
    ),
  }));
  await using preparer = await createPreparer({ offline: true });
  const [prepared] = await preparer.prepare(
    readProject(folder).functions,
    (_slug, sources) =>
      new Map(
        sources.filter((path) => !path.endsWith("plain.ts")).map((
          path,
        ) => [path, Deno.readTextFileSync(path).replace("old", "new")]),
      ),
  );
  assert.equal(await answerOf(prepared), "new mapped,new near,new entry");
});
