import assert from "node:assert/strict";
import { writtenGrants } from "../../tools/local/automatic_grants.ts";
import { splitStatements } from "../../tools/local/database/statements.ts";

const TABLE = "create table t ();";
const ROLES = ["anon", "authenticated", "service_role"];

Deno.test("the grants that a project writes are told from automatic ones", () => {
  for (
    const [sql, expected] of [
      [TABLE, []],
      [`${TABLE} grant select (id), insert on "public"."t" to anon`, [
        "anon select",
        "anon insert",
      ]],
      [`${TABLE} grant all on t to anon`, [
        "anon select",
        "anon insert",
        "anon update",
        "anon delete",
      ]],
      [
        `${TABLE} grant select on t to public`,
        ROLES.map((role) => `${role} select`),
      ],
      [
        `${TABLE} grant select on t to auditor; grant all on other.t to anon`,
        [],
      ],
      [
        `${TABLE} grant usage on schema public to anon; revoke all on t from anon`,
        [],
      ],
      [`${TABLE} grant select on all tables in schema public to anon`, [
        "anon select",
      ]],
      [`grant select on all tables in schema public to anon; ${TABLE}`, []],
      [
        `alter default privileges in schema public grant select on tables to anon; ${TABLE}`,
        ["anon select"],
      ],
      [
        `alter default privileges in schema other grant select on tables to anon; ${TABLE}`,
        [],
      ],
      [
        "create table a (); grant select on a to anon; alter table a rename to t",
        ["anon select"],
      ],
      [
        `${TABLE} do $$ begin execute 'grant all on t to anon'; end $$`,
        undefined,
      ],
    ]
  ) {
    const entries = writtenGrants(splitStatements("a.sql", sql)).get("t");
    assert.deepEqual(entries && [...entries], expected, sql);
  }
});
