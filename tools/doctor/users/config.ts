import type { Database } from "../../local/database/mod.ts";
import { apiSettings } from "../../local/database/settings.ts";
import { section, type Settings } from "../../project/config.ts";
import type { Project } from "../../project/mod.ts";
import {
  flag,
  isOn,
  overlay,
  variableIn,
  withoutUnset,
} from "../../project/settings.ts";

/** The local config's settings, and each remote's. */
function everywhere({ settings }: Project): Settings[] {
  const remotes = section(settings, "remotes");
  return [
    settings,
    ...Object.keys(remotes).map((name) =>
      overlay(settings, section(remotes, name))
    ),
  ];
}

/** The schemas that the Data API serves anywhere, by the config or by SQL. */
export async function exposedSchemas(
  { postgres, project }: Database,
): Promise<string[]> {
  const { rows } = await postgres.exec<{ name: string }>(`
    select trim(unnest(string_to_array(option_value, ','))) as name
    from pg_catalog.pg_db_role_setting, pg_catalog.pg_options_to_table(setconfig) where option_name = 'pgrst.db_schemas'`);
  return everywhere(project).flatMap((settings) => {
    const { schemas } = apiSettings(settings);
    // A list from an unset variable is unknown, and most often has this one.
    return schemas.some(variableIn) ? [...schemas, "public"] : schemas;
  }).concat(rows.map(({ name }) => name));
}

/** What a user or `anon` can do to another user is a finding, unless it takes an account and nobody can sign up. */
export function levelFor(
  project: Project,
  as: "caller" | "anon",
): "finding" | "warning" {
  return as === "anon" ||
      everywhere(project).some((settings) =>
        flag(withoutUnset(section(settings, "auth")), "enable_signup")
      )
    ? "finding"
    : "warning";
}

/** The routine that adds claims to users' tokens, as `schema.name`. */
export function tokenHook({ settings }: Project): string | undefined {
  const hook = withoutUnset(
    ["auth", "hook", "custom_access_token"].reduce(section, settings),
  );
  const found = /^pg-functions:\/\/\w+\/(\w+)\/(\w+)$/.exec(String(hook.uri));
  return found && isOn(hook, "enabled") ? `${found[1]}.${found[2]}` : undefined;
}
