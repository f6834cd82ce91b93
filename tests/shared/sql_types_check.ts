// Only type-checked: what docs/sql.md says needs no cast.
import { Kysely } from "npm:kysely@0.28.21";
import { PostgresJSDialect } from "npm:kysely-postgres-js@3.0.0";
import { guard } from "../../shared/lean.ts";
import { transaction } from "../../shared/sql.ts";

guard({ allow: "user" }, async (_request, context) => {
  const notes: { id: number }[] = await transaction(context, async (sql) => {
    await sql.savepoint`delete from notes where id = ${1}`;
    const dialect = new PostgresJSDialect({ postgres: sql });
    const db = new Kysely<{ notes: { id: number } }>({ dialect });
    return await db.selectFrom("notes").select("id").execute();
  });
  return Response.json(notes);
});
