import assert from "node:assert/strict";
import { readCondition } from "../../tools/source/sql.ts";
import { readRoutine } from "../../tools/source/sql_routine.ts";

const COLUMNS = {
  "public.notes": ["id", "owner", "team"],
  "public.members": ["id", "team", "who", "role"],
};
const names = {
  relation: (name) =>
    `public.${name}` in COLUMNS ? `public.${name}` : undefined,
  columns: (id) => COLUMNS[id],
  routine: (name) =>
    name === "helper"
      ? { id: "public.helper", parameters: ["a", "b"] }
      : undefined,
};
const linksIn = (readings) =>
  readings.flatMap(({ links }) => links).map(([a, b, how]) =>
    `${a} ${how === "compared" ? "=" : ":="} ${b}`.replace(
      /(column|variable):public\.|constant:/g,
      "",
    )
  );
const routine = (body) =>
  readRoutine(
    {
      language: "plpgsql",
      body,
      definition:
        `create function f() returns trigger language plpgsql as $$${body}$$`,
    },
    {
      names,
      routine: { id: "public.f", parameters: [] },
      records: new Map([["new", ["public.notes"]]]),
    },
    new Set(["mood"]),
  );

Deno.test("a condition's names are resolved as Postgres would, through casts and subqueries", () => {
  for (
    const [condition, ...links] of [
      [
        "owner::text = (select auth.jwt() ->> 'sub')",
        "notes.owner = claim:sub",
      ],
      [
        "owner = current_setting('request.jwt.claim.sub')::uuid",
        "notes.owner = claim:sub",
      ],
      [
        "team in (select team from members m where m.role = any (array['a', 'b']))",
        "members.role = a",
        "members.role = b",
        "notes.team = members.team",
      ],
      [
        "helper(b => team, a => auth.uid())",
        "helper.b := notes.team",
        "helper.a := claim:sub",
      ],
      ["length(owner) = 3 or owner is null"],
    ]
  ) {
    assert.deepEqual(
      linksIn([readCondition(condition, "public.notes", names)]),
      links,
      condition,
    );
  }
});

Deno.test("a record's field is a column of the table that filled it, and of no other", () => {
  assert.deepEqual(
    linksIn(
      routine(
        "declare m record; begin select * into m from members; update members set who = new.id where team = m.id; end",
      ),
    ),
    ["members.who := notes.id", "members.team = members.id"],
  );
});

Deno.test("a body with an enum and a %rowtype is read, and dynamic SQL is marked as unread", () => {
  const isUnread = (body) =>
    routine(body).some(({ outside }) => outside.has("?"));
  assert.deepEqual(
    [
      "declare m public.mood; n int; r members%rowtype; begin select 1, 2 into m, n; r.who := null; end",
      "begin execute 'select 1'; end",
      "begin truncate notes; end",
      "begin nonsense",
    ].map(isUnread),
    [false, true, true, true],
  );
});
