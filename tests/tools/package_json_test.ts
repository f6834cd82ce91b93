import assert from "node:assert/strict";
import { join } from "node:path";
import { canIgnorePackageJson } from "../../tools/local/package_json.ts";
import { writeFiles } from "../support/command.ts";

const TESTS = "supabase/functions/tests";
const LINE = `deno test -A ${TESTS}`;
const helper = (specifier) => ({ "lib/helper.ts": `import "${specifier}";` });

// deno-fmt-ignore
const cases = {
  "the functions' tests": [true, LINE],
  "one file of them, checked": [true, `deno check ./${TESTS}/a_test.ts`],
  "all tests, from inside the folder": [true, "deno test", {}, TESTS],
  "an import that a map resolves": [true, LINE, helper("hono")],
  "a lock file of Deno's own": [true, LINE, { "deno.lock": "{}" }],
  "an import of an installed package": [false, LINE, helper("zod/v4")],
  "an import of a scoped one": [false, LINE, helper("@keygate/keygate")],
  "an import that package.json maps": [false, LINE, helper("#db")],
  "other tests that need one": [false, `${LINE} src`, { "src/b_test.ts": 'import "zod";' }],
  "a lock file that lists package.json": [false, LINE, { "deno.lock": '{"workspace":{"packageJson":{}}}' }],
  "code that does not parse": [false, LINE, { "lib/helper.ts": "import {" }],
  "the whole project's tests": [false, "deno test"],
  "a task, which may be package.json's": [false, `deno task test ${TESTS}`],
  "another program": [false, `bun test ${TESTS}`],
};

for (const [name, [expected, line, files, cwd = ""]] of Object.entries(cases)) {
  Deno.test(`package.json ${expected ? "is ignored" : "counts"} for ${name}`, () => {
    const folder = writeFiles({
      "node_modules/zod/package.json": "{}",
      "node_modules/@keygate/keygate/package.json": "{}",
      [`${TESTS}/a_test.ts`]:
        'import "npm:zod@4"; import "../../../lib/helper.ts";',
      ...helper("node:assert"),
      ...files,
    });
    assert.equal(
      canIgnorePackageJson(line.split(" "), join(folder, cwd)),
      expected,
    );
  });
}
