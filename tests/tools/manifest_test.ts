import assert from "node:assert/strict";
import { join } from "node:path";
import deno from "../../deno.json" with { type: "json" };
import npm from "../../package.json" with { type: "json" };
import { ROOT } from "../../tools/lib/files.ts";
import { localGraph } from "../../tools/source/modules.ts";
import { specifiersIn } from "../../tools/source/syntax.ts";

const ENTRIES = Object.entries(deno.exports);

Deno.test("package.json has deno.json's name, version and entry points", () => {
  assert.deepEqual([npm.name, npm.version], [deno.name, deno.version]);
  assert.deepEqual(
    Object.entries(npm.exports),
    ENTRIES.map((
      [name, path],
    ) => [name, path.replace(/shared(.*)\.ts/, "dist$1.js")]),
  );
});

Deno.test("package.json depends on just the packages that the module imports", () => {
  const graph = localGraph(
    ENTRIES.map(([, path]) => join(ROOT, path)),
  );
  const pinned = [...graph.values()].flatMap(({ tree }) => specifiersIn(tree))
    .flatMap((specifier) => /^npm:(.+?@[^/]+)/.exec(specifier)?.[1] ?? []);
  assert.deepEqual(
    new Set(Object.entries(npm.dependencies).map((pair) => pair.join("@"))),
    new Set(pinned),
  );
});
