import assert from "node:assert/strict";
import { basename, join } from "node:path";
import { planMigrations } from "../../tools/add/migrations.ts";
import { MIGRATIONS } from "../support/postgres.ts";

const APP_KEYS = Deno.readTextFileSync(
  join(MIGRATIONS, "20261220000100_keygate_app_keys.sql"),
);
const SQUASHED =
  'CREATE OR REPLACE FUNCTION "public"."keygate_check_app_key"("digest" "text")';
const MEND = "keygate_app_keys_owner_role.sql";

// deno-fmt-ignore
const cases = {
  "a project with app keys gets their mend on a plain upgrade": [{ "1_keygate_app_keys.sql": APP_KEYS }, [], [MEND]],
  "so does one that renamed the migration": [{ "1_keys.sql": APP_KEYS }, [], [MEND]],
  "so does one that squashed it": [{ "1_all.sql": SQUASHED }, [], [MEND]],
  "a project gets the mend once": [{ "1_keygate_app_keys.sql": APP_KEYS, [`2_${MEND}`]: "" }, ["app_keys"], []],
  "a project without app keys gets no mend": [{ "1_mine.sql": "-- see keygate_check_app_key" }, ["sql"], []],
  "a project that takes app keys gets both, in order": [{}, ["app_keys"], ["keygate_app_keys.sql", MEND]],
};
for (const [name, [files, parts, expected]] of Object.entries(cases)) {
  Deno.test(name, () => {
    const folder = Deno.makeTempDirSync();
    try {
      const migrations = Object.entries(files).map(([file, text]) => {
        Deno.writeTextFileSync(join(folder, file), text);
        return join(folder, file);
      });
      const added = planMigrations({ folder, migrations }, parts)
        .map(({ path }) => basename(path)).sort();
      assert.deepEqual(
        added.map((file) => file.replace(/^\d+_/, "")),
        expected,
      );
    } finally {
      Deno.removeSync(folder, { recursive: true });
    }
  });
}
