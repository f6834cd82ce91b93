import assert from "node:assert/strict";
import { transaction } from "../../shared/sql.ts";
import { both } from "../support/project.ts";
import { onPostgres } from "./support.ts";

const page = Deno.readTextFileSync(
  new URL("../../docs/mcp.md", import.meta.url),
);

onPostgres("the policy on the MCP page", {
  async "stops an OAuth token, with or without its client_id, and no other"(
    { postgres, project, contextOf, newUser },
  ) {
    await postgres.sql(/```sql\n([^]*?)```/.exec(page)[1]);
    const { id, run } = await newUser();
    const byOAuth = { method: "oauth_provider/authorization_code" };
    for (
      const [claims, deleted] of [
        [{ client_id: "app" }, false],
        [{ amr: [{ method: "totp" }, byOAuth] }, false],
        [{ amr: [{ method: "oauth" }] }, true],
        [{ amr: undefined }, true],
      ]
    ) {
      await run((sql) => sql`insert into notes (body) values ('a')`);
      const context = await contextOf(
        both(project.pub, await project.token({ sub: id, ...claims })),
        {},
        { allow: "user", user: { oauthClients: true } },
      );
      const { count } = await transaction(
        context,
        (sql) => sql`delete from notes`,
      );
      assert.equal(count > 0, deleted, JSON.stringify(claims));
    }
  },
});
