import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import * as fc from "npm:fast-check@5.0.1";
import { switchedOnByHand } from "../../tools/local/database/platform/dashboard.ts";
import { readScript } from "../../tools/local/database/script.ts";
import { apiSettings } from "../../tools/local/database/settings.ts";
import { splitStatements } from "../../tools/local/database/statements.ts";
import { readProject } from "../../tools/project/mod.ts";
import { writeFiles } from "../support/command.ts";
import { projectWith } from "../support/database.ts";

const WHOLE = [
  "select ';'",
  "select 'it''s; so', 'a\\'",
  "select E'\\';', e'a'';\\\\'",
  'select 1 as "a;""b"',
  "select $$;$$, $a$ $$; $a$",
  "select 1 as a$b$",
  "select /* ; /* ; */ ; */ 1",
  "select -- it's; \n 1",
  "select 'é😀;'",
  "create function f() returns int begin atomic select 1; select 2; end",
  "create rule r as on insert to t do (select 1; select 2)",
];
const BROKEN = [
  "create tabel t (a text default ';')",
  "select (1",
  "selec $$;$$",
];

Deno.test("a file splits into its statements, and a broken one costs no more than itself", () => {
  const gap = fc.constantFrom(
    "",
    " ",
    "\n",
    "\r\n",
    "\n-- isn't; it\n",
    "/* ' */",
    ";\n",
  );
  fc.assert(
    fc.property(
      fc.array(fc.tuple(gap, fc.constantFrom(...WHOLE, ...BROKEN))),
      (parts) => {
        let sql = "";
        const expected = parts.map(([before, text]) => {
          const line = (sql += before).split("\n").length;
          sql += `${text};`;
          return [text, line, BROKEN.includes(text)];
        });
        assert.deepEqual(
          splitStatements("a.sql", sql).map((
            { text, line, fault },
          ) => [text.replace(/;$/, ""), line, fault !== undefined]),
          expected,
        );
      },
    ),
    { seed: 1, numRuns: 150 },
  );
});

Deno.test("what is no SQL is named, and never hides what follows in silence", () => {
  const cases = {
    "\\restrict abc\nselect 1": ["SelectStmt"],
    "\\i other.sql\nselect 1": [
      "it is a command of psql, not SQL",
      "SelectStmt",
    ],
    "copy t from stdin;\n1\tit's;\n\\.\nselect 1": [
      "rows that follow COPY can be read only by psql; use INSERT",
      "SelectStmt",
    ],
    "select 1\0; select 2": ["it holds a zero byte", "SelectStmt"],
    "select 1; /* select 2;": [
      "SelectStmt",
      'unterminated /* comment at or near "/* select 2;"',
    ],
    "-- nothing": [],
  };
  for (const [sql, expected] of Object.entries(cases)) {
    assert.deepEqual(
      splitStatements("a.sql", sql).map(({ kind, fault }) => fault ?? kind),
      expected,
    );
  }
});

const filesOf = (files, seed = true) =>
  readScript(projectWith(files), seed).map(({ file }) =>
    file.slice("supabase/".length)
  );

Deno.test("roles, migrations, schemas and seeds run in the CLI's order", () => {
  const files = Object.fromEntries(
    [
      "seed.sql",
      "seeds/b.sql",
      "seeds/a.sql",
      "seeds/notes.txt",
      "schemas/z.sql",
      "schemas/in/a.sql",
      "roles.sql",
    ]
      .map((name) => [name, "select 1"]),
  );
  const schemas = ["schemas/in/a.sql", "schemas/z.sql"];
  assert.deepEqual(filesOf(files), ["roles.sql", ...schemas, "seed.sql"]);
  assert.deepEqual(filesOf(files, false), ["roles.sql", ...schemas]);
  assert.deepEqual(
    filesOf({
      ...files,
      "config.toml":
        `db.seed.sql_paths = ['.\\seeds\\b.sql', "./seeds/*", "absent.sql"]
        db.migrations.schema_paths = ["./schemas/z.sql", "./schemas/**/*.sql"]`,
    }),
    ["roles.sql", ...schemas.toReversed(), "seeds/b.sql", "seeds/a.sql"],
  );
  assert.deepEqual(
    filesOf({
      ...files,
      "migrations/1_a.sql": "select 1",
      "config.toml": "db.seed.enabled = false",
    }),
    ["roles.sql", "migrations/1_a.sql"],
  );
});

Deno.test("beside migrations, a declarative schema adds only what they lack", () => {
  const [, schema] = readScript(
    projectWith({
      "migrations/1_a.sql": "create table pets (id int)",
      "schemas/all.sql":
        `create table pets (id int); alter table pets enable row level security;
      create table toys (pet int); alter table toys enable row level security; create policy p on toys using (false);`,
    }),
    false,
  );
  assert.deepEqual(schema.statements.map(({ text }) => text), [
    "create table toys (pet int)",
    "alter table toys enable row level security",
    "create policy p on toys using (false)",
  ]);
});

Deno.test("a migration that links to a file of another kind is not read", () => {
  const folder = writeFiles({
    "private.txt": "words to keep",
    "supabase/migrations/0_a.sql": "",
  });
  symlinkSync(
    join(folder, "private.txt"),
    join(folder, "supabase/migrations/1_a.sql"),
  );
  assert.deepEqual(readScript(readProject(folder), false)[1].statements, [
    {
      file: "supabase/migrations/1_a.sql",
      line: 1,
      text: "",
      fault: "it is no SQL file",
    },
  ]);
});

Deno.test("a wrong setting of the API is named", () => {
  assert.throws(
    () => apiSettings({ api: { schemas: [1] } }),
    /schemas must be a list of strings/,
  );
  assert.throws(
    () => apiSettings({ api: { max_rows: "many" } }),
    /max_rows must be a whole number/,
  );
  assert.deepEqual(apiSettings({ api: { schemas: "a, b" } }).schemas, [
    "a",
    "b",
  ]);
});

Deno.test("an extension counts as switched on by hand only if the SQL needs that", () => {
  const cases = {
    "select net.http_post('')": ["pg_net"],
    "select extensions.http_post('')": ["http"],
    "create table t (v vector(3))": ["vector"],
    "create extension vector; create table t (v vector(3))": [],
    "create extension if not exists vector; create table t (v vector(3))": [],
    "create extension if not exists vector; create table t (v extensions.vector)":
      ["vector"],
    "create extension pg_cron; select cron.schedule('', '')": [],
    "-- cron.schedule\nselect 1": [],
  };
  for (const [sql, expected] of Object.entries(cases)) {
    assert.deepEqual(
      switchedOnByHand(splitStatements("a.sql", sql)),
      expected,
      sql,
    );
  }
});
