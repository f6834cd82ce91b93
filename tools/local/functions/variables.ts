import { join } from "node:path";
import { exportJWK } from "npm:jose@6.3.1";
import { section } from "../../project/config.ts";
import { readEnvFile } from "../../project/env_file.ts";
import type { Project } from "../../project/mod.ts";
import { variableIn } from "../../project/settings.ts";
import { environmentOf, type ProjectKeys } from "../gateway/keys.ts";
import type { Output } from "../output.ts";

/** The file of the secrets that functions get locally. */
export const secretsFile = ({ folder }: Project): string =>
  join(folder, "supabase", "functions", ".env");

/** What the stack gives every function. */
export async function stackVariables(
  keys: ProjectKeys,
  url: string,
  databaseUrl: string | undefined,
): Promise<Record<string, string>> {
  const signing = keys.signing.find(({ jwk }) => jwk.alg === "ES256");
  return {
    ...environmentOf(keys, url),
    ...databaseUrl && { SUPABASE_DB_URL: databaseUrl },
    ...signing && {
      KEYGATE_SIGNING_KEY: JSON.stringify({
        ...signing.jwk,
        ...await exportJWK(signing.privateKey),
      }),
    },
  };
}

/**
 * The user's own variables, from the config and the secrets file, and those of
 * one function if it is named.
 */
export function ownVariables(
  project: Project,
  output: Output,
  slug?: string,
): Record<string, string> {
  const { settings } = project;
  const all = Object.entries({
    ...section(section(settings, "edge_runtime"), "secrets"),
    ...readEnvFile(secretsFile(project)),
    ...slug && section(section(section(settings, "functions"), slug), "env"),
  });
  return Object.fromEntries(all.flatMap(([name, value]) => {
    // Such a value belongs to another project, where a local test must not end up.
    if (name.startsWith("SUPABASE_") || name === "KEYGATE_SIGNING_KEY") {
      output.notice(
        `Your own ${name} is ignored, since the stack sets the variables of that kind.`,
      );
      return [];
    }
    return variableIn(value) ? [] : [[name, String(value)]];
  }));
}
