import assert from "node:assert/strict";
import { actionsIn } from "../../tools/source/sql_actions.ts";

Deno.test("a statement's values are followed to their columns", () => {
  // deno-fmt-ignore
  for (const [sql, expected] of [
    ["select * from public.a where id = $1::uuid and 0 < n", ["select a: a.id filter one, a.n filter 0"]],
    ["select * from a x join app.b on b.k = x.k where lower(b.mail) in ($1, $2)", ["select a: ", "select app.b: app.b.mail filter one, app.b.mail filter two"]],
    ["select * from a, b where id = any($1)", ["select a: ?.id filter one", "select b: ?.id filter one"]],
    ["insert into a (x, y) values ($1, true) on conflict (x) do update set y = $2", ["insert a: a.x write one, a.y write true, a.y write two"]],
    ["update a set n = n + $1 where id = (select a_id from b where k = $2)", ["update a: a.n write one", "select b: b.k filter two"]],
    ["with gone as (delete from a where id = $1 returning *) select * from gone", ["delete a: a.id filter one"]],
    ["select 1 from a union select 1 from b where k = 'delete from c'", ["select a: ", "select b: b.k filter delete from c"]],
    ["select pay($1, sum => $2)", ["call pay: pay.1 filter one, pay.sum filter two"]],
    ["select * from pay($1) p join a on true", ["select a: ", "call pay: pay.1 filter one"]],
    ["truncate a, b; drop table c", ["delete a: ", "delete b: ", "alter the database: "]],
    ["begin; set local role anon; select 1; -- delete from a", []],
    ["delete from", []],
  ]) {
    const said = actionsIn(sql, ["one", "two"]).map(({ verb, target, landings }) =>
      `${verb} ${target}: ${landings.map(({ table = "?", column, use, value }) => `${table}.${column} ${use} ${value}`).join(", ")}`);
    assert.deepEqual(said, expected, sql);
  }
});
