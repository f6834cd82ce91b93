import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { relative } from "node:path";
import { withVerifyJwtOff } from "../../tools/add/config_edit.ts";
import { parseConfig } from "../../tools/lib/config.ts";
import { readProject } from "../../tools/lib/project.ts";
import { writeFiles } from "../support/command.ts";

const TEXTS = {
  toml: "# Café\n[functions.a]\nverify_jwt = false # open\n",
  jsonc:
    '// Café\n{\n\t"functions": {\n\t\t"a": { "verify_jwt": false }, // open\n\t},\n}\n',
  json: '{"project_id":"Café","functions":{"a":{"verify_jwt":false}}}',
};
const SAVED = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a mark and CRLF": (text) =>
    Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "big-endian UTF-16": (text) =>
    Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "Windows-1252": (text) => Buffer.from(text, "latin1"),
};

/** Whether `after` is `before` with something inserted and nothing else touched. */
function onlyGrew(before, after) {
  let at = 0;
  for (const item of after) if (item === before[at]) at++;
  return at === before.length;
}

for (const [ending, text] of Object.entries(TEXTS)) {
  for (const [form, save] of Object.entries(SAVED)) {
    Deno.test(`config.${ending} in ${form} is read, and edited in the same form`, () => {
      const name = `supabase/config.${ending}`;
      const folder = writeFiles({ [name]: save(text) });
      const { config } = readProject(folder);
      const edited = withVerifyJwtOff(config, "b");
      const bytes = config.encode(edited);
      assert.ok(onlyGrew(save(text), bytes));
      if (config.text.includes("\r")) assert.doesNotMatch(edited, /[^\r]\n/);
      const { functions } = readProject(writeFiles({ [name]: bytes }, folder));
      assert.deepEqual(
        functions.map(({ slug, verifyJwt }) => [slug, verifyJwt]),
        [["a", false], [
          "b",
          false,
        ]],
      );
    });
  }
}

// deno-fmt-ignore
const edits = [
  ["toml", "", "[functions.b]\nverify_jwt = false\n"],
  ["toml", "x = 1", "x = 1\n\n[functions.b]\nverify_jwt = false\n"],
  ["toml", '[functions."b"] # mine\r\nenabled = true\r\n', '[functions."b"] # mine\r\nverify_jwt = false\r\nenabled = true\r\n'],
  ["toml", "# verify_jwt = true\n[functions.a]\nverify_jwt = true\n[functions.b]\nverify_jwt=true # c\n", "# verify_jwt = true\n[functions.a]\nverify_jwt = true\n[functions.b]\nverify_jwt=false # c\n"],
  ["json", "{}", '{\n  "functions": {\n    "b": {\n      "verify_jwt": false\n    }\n  }\n}'],
  ["jsonc", '{"functions":{"b":{"verify_jwt":true /* c */}}}', '{"functions":{"b":{"verify_jwt":false /* c */}}}'],
  ["jsonc", '{\n "functions": {\n  "a": {} // one, two\n }\n}', '{\n "functions": {\n  "a": {}, // one, two\n  "b": {\n   "verify_jwt": false\n  }\n }\n}'],
];
const editOf = (ending, text) =>
  withVerifyJwtOff({
    path: `c.${ending}`,
    text,
    values: parseConfig(`c.${ending}`, text),
  }, "b");

Deno.test("an edit touches one function's verify_jwt and nothing else", () => {
  for (const [ending, before, after] of edits) {
    assert.equal(editOf(ending, before), after);
    assert.equal(editOf(ending, after), after);
  }
});

Deno.test("an edit that cannot be proven right is left to the user", () => {
  assert.throws(
    () => editOf("toml", "functions = { a = { verify_jwt = true } }"),
    /by hand/,
  );
  assert.throws(
    () => editOf("json", '{"functions":{},"functions":{"a":{}}}'),
    /by hand/,
  );
});

Deno.test("functions are those listed and those in folders, as the CLI counts them", () => {
  const folder = writeFiles({
    "supabase/config.toml":
      '[functions.off]\nenabled = false\n[functions.away]\nentrypoint = "../src/away.ts"',
    ...Object.fromEntries(
      ["off/index.ts", "constructor/index.ts", "_shared/index.ts", "tests/a.ts"]
        .map((
          name,
        ) => [`supabase/functions/${name}`, ""]),
    ),
  });
  assert.deepEqual(
    readProject(folder).functions.map((
      one,
    ) => [one.slug, one.verifyJwt, relative(folder, one.entrypoint)]),
    [
      ["away", true, "src/away.ts"],
      ["constructor", true, "supabase/functions/constructor/index.ts"],
    ],
  );
});

Deno.test("a bad config is an error that says where", () => {
  for (
    const [files, message] of [
      [{ "supabase/config.toml": "a = 1\nb = " }, /config\.toml, line 2/],
      [{ "supabase/config.jsonc": '{\n"a" 1}' }, /config\.jsonc, line 2/],
      [{ "supabase/config.json": "[]" }, /JSON object/],
      [
        { "supabase/config.json": "{}", "supabase/config.jsonc": "{}" },
        /Remove one/,
      ],
      [
        { "supabase/config.toml": "functions = 1" },
        /"functions" must be a table/,
      ],
      [
        { "supabase/config.toml": '[functions.a]\nverify_jwt = "maybe"' },
        /verify_jwt must be true or false/,
      ],
    ]
  ) assert.throws(() => readProject(writeFiles(files)), message);
});
