import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join, relative } from "node:path";
import { withVerifyJwtOff } from "../../tools/add/config_edit.ts";
import { parseConfig } from "../../tools/project/config.ts";
import { readEnvFile } from "../../tools/project/env_file.ts";
import { findProject } from "../../tools/project/find.ts";
import { readProject } from "../../tools/project/mod.ts";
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

Deno.test("a config that is too deep or too large is refused by name", () => {
  const many = (text) => text.repeat(100_000);
  for (
    const [ending, text, message] of [
      ["json", `{"a":${many("[")}${many("]")}}`, /config\.json .*too deep/],
      ["jsonc", many('{"a":'), /config\.jsonc .*too deep/],
      ["toml", `a = ${many("[")}`, /config\.toml.*nested/],
      ["toml", `[${many("a.")}a]`, /config\.toml .*too deep/],
      ["toml", `${many("a.")}a = 1`, /config\.toml .*too deep/],
      ["toml", many("# A comment\n"), /config\.toml is too large/],
    ]
  ) {
    const folder = writeFiles({ [`supabase/config.${ending}`]: text });
    assert.throws(() => readProject(folder), message);
  }
});

function withVariables(variables, action) {
  const before = Deno.env.toObject();
  for (const pair of Object.entries(variables)) Deno.env.set(...pair);
  try {
    return action();
  } finally {
    for (const name of Object.keys(variables)) {
      if (name in before) Deno.env.set(name, before[name]);
      else Deno.env.delete(name);
    }
  }
}

Deno.test("the project is found from above, from below and with no config", () => {
  const root = writeFiles({
    "one/apps/api/supabase/functions/a/index.ts": "",
    "one/apps/api/src/lib/supabase/client.ts": "",
    "one/apps/web/supabase/client.ts": "",
    "one/node_modules/x/supabase/config.toml": "",
    "two/a/supabase/config.toml": "",
    "two/b/supabase/migrations/1_b.sql": "",
  });
  const find = (from, named?, SUPABASE_WORKDIR = "") =>
    withVariables(
      { INIT_CWD: join(root, from), SUPABASE_WORKDIR },
      () => relative(root, findProject(named).folder),
    );
  for (
    const where of [
      ["one"],
      ["one/apps/api"],
      ["one/apps/api/supabase"],
      ["one/apps/api/supabase/functions/a"],
      ["one/apps/api/src/lib"],
      ["", "one"],
      ["", "one/apps/api/supabase/"],
      ["two/a", undefined, "../../one/apps/api"],
    ]
  ) assert.equal(find(...where), "one/apps/api", String(where));
  assert.throws(() => find("two"), /several.*\n {2}a\n {2}b$/);
  assert.throws(() => find("", "one/apps/api/src"), /has no supabase/);
  assert.throws(() => find("", "three"), /three is not a folder/);
});

Deno.test("of two config files, the ignored one is named on standard error", () => {
  const { error } = console;
  const said = [];
  console.error = (line) => said.push(line);
  try {
    findProject(writeFiles({ "supabase/config.toml": "" }));
    findProject(
      writeFiles({ "supabase/config.toml": "", "supabase/config.jsonc": "{}" }),
    );
  } finally {
    console.error = error;
  }
  assert.equal(said.length, 1);
  assert.match(
    said[0],
    /config\.toml is ignored.*reads supabase\/config\.jsonc/,
  );
});

Deno.test("env() is filled from the shell, then supabase/.env, then the root's", () => {
  const folder = writeFiles({
    ".env": "T_ROOT=root\nT_FILE=root",
    "supabase/.env": "T_FILE=file\nT_SHELL=file\nT_LOCAL=file\nT_OPEN=0",
    "supabase/.env.local": "T_LOCAL=local",
    "supabase/config.toml": `[api]
schemas = ["env(T_ROOT)", "env(T_FILE)", "env(T_LOCAL)", "env(T_SHELL)", "env(T_UNSET)"]
[functions.a]
verify_jwt = "env(T_OPEN)"`,
  });
  const { settings, functions } = withVariables(
    { T_SHELL: "shell" },
    () => readProject(folder),
  );
  assert.equal(
    settings.api.schemas.join(),
    "root,file,local,shell,env(T_UNSET)",
  );
  assert.equal(functions[0].verifyJwt, false);
});

Deno.test("a .env file is read as people write it", () => {
  const text = String.raw`# A comment
export PLAIN = one two # said why
HASH=a#b
EMPTY=
SINGLE='$PLAIN \n # kept'
DOUBLE="say \"$PLAIN\"\n\$5" # said why
LINES="a
INNER=b"
not an assignment
WINDOWS=C:\new
JOINED=$\{HASH}/c`.replace("$\\{", "${");
  for (const save of Object.values(SAVED)) {
    const folder = writeFiles({ ".env": save(text) });
    assert.deepEqual(readEnvFile(join(folder, ".env")), {
      PLAIN: "one two",
      HASH: "a#b",
      EMPTY: "",
      SINGLE: "$PLAIN \\n # kept",
      DOUBLE: 'say "one two"\n$5',
      LINES: "a\nINNER=b",
      WINDOWS: "C:\\new",
      JOINED: "a#b/c",
    });
  }
});

Deno.test("a remote overrides what it sets, and an unset variable counts as open", () => {
  const { functions, remotes: [remote] } = readProject(writeFiles({
    "supabase/config.toml": `
functions.a = { verify_jwt = false, entrypoint = "./a.ts" }
functions.b = {}
functions.c = {}
[remotes.live]
project_id = "ref"
functions.a.verify_jwt = true
functions.b.verify_jwt = "env(T_UNSET)"`,
  }));
  const switches = (list) => list.map(({ verifyJwt }) => verifyJwt);
  assert.deepEqual(switches(functions), [false, true, true]);
  assert.deepEqual(switches(remote.functions), [true, false, true]);
  assert.equal(remote.functions[0].entrypoint, functions[0].entrypoint);
  assert.deepEqual([remote.name, remote.projectId], ["live", "ref"]);
});
