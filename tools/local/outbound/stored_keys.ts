import { unverifiedClaims } from "../../../shared/lib/values.ts";
import { section } from "../../project/config.ts";
import type { Project } from "../../project/mod.ts";
import { variableIn } from "../../project/settings.ts";
import type { Sql } from "../database/engine/mod.ts";
import type { SqlFile } from "../database/script.ts";
import type { ProjectKeys } from "../gateway/keys.ts";
import type { Output } from "../output.ts";

/** A key of a hosted project, or of the Supabase CLI's stack. */
const KEY =
  /\bsb_(?:secret|publishable)_[\w-]{22}_[\w-]{8}|\beyJ[\w-]+\.eyJ[\w-]+\.[\w-]+/g;

/** What people call each value of the stack, without a prefix such as `supabase_`. */
const NAMES: readonly (readonly [RegExp, string])[] = [
  [/^(base_|api_)?url$/, "SUPABASE_URL"],
  [/^(edge_)?functions?_(base_)?url$/, "the functions' URL"],
  [/^anon_(key|jwt)$/, "SUPABASE_ANON_KEY"],
  [/^service_(key|role_(key|jwt))$/, "SUPABASE_SERVICE_ROLE_KEY"],
  [/^publishable_key$/, "SUPABASE_PUBLISHABLE_KEY"],
  // The SQL that the doctor and `protect` print reads `keygate_secret_key`.
  [/^(keygate_)?secret_key$/, "SUPABASE_SECRET_KEY"],
  [/^cron_key$/, 'the secret key "cron"'],
];

/**
 * The keys and URLs that a project's SQL sends. Those of the hosted project are
 * absent here or of no use, so the stack's own of the same kind take their place.
 */
export class StoredKeys {
  readonly #values: Map<string, string>;
  /** Only a key that the project itself holds is replaced, so a test's wrong key stays wrong. */
  #written = new Set<string>();

  constructor(
    private readonly project: Project,
    keys: ProjectKeys,
    url: string,
    own: Record<string, string>,
  ) {
    this.#values = new Map(Object.entries({
      ...own,
      SUPABASE_URL: url,
      SUPABASE_ANON_KEY: keys.anon,
      SUPABASE_SERVICE_ROLE_KEY: keys.serviceRole,
      SUPABASE_PUBLISHABLE_KEY: keys.publishable.default,
      SUPABASE_SECRET_KEY: keys.secret.default,
      "the functions' URL": `${url}/functions/v1`,
      'the secret key "cron"': keys.secret.cron,
    }));
  }

  /** Sets `[db.vault]`, and what the SQL reads and nothing sets. Gives sentences on that. */
  async fill(sql: Sql, script: readonly SqlFile[]): Promise<string[]> {
    const texts = script.flatMap(({ statements }) => statements)
      .map(({ text }) => text);
    const configured = this.#configured();
    this.#written = new Set(
      [...texts, ...configured.values()].flatMap((text) =>
        text.match(KEY) ?? []
      ),
    );
    for (const [name, value] of configured) {
      await sql.query(
        "insert into vault.secrets (name, secret) values ($1, $2) on conflict (name) do update set secret = $2",
        [name, value],
      );
    }
    const named = (texts: string[], pattern: RegExp): Set<string> =>
      new Set(
        texts.flatMap((text) => [...text.matchAll(pattern)])
          .map(([, name]) => name),
      );
    const guesses: string[] = [];
    const guess = async (
      kind: string,
      names: Set<string>,
      set: (name: string, value: string) => Promise<boolean>,
    ): Promise<void> => {
      for (const name of names) {
        const source = this.#sourceOf(name);
        const value = source && this.#values.get(source);
        if (!value || !await set(name, value)) continue;
        guesses.push(`the ${kind} ${name} holds ${source}`);
      }
    };
    // A name may reach Vault through a helper, so each quoted one is tried.
    const readsVault = texts.some((text) => /decrypted_secrets/i.test(text));
    const code = texts.filter((text) => !/^insert\b/i.test(text));
    await guess(
      "Vault secret",
      named(readsVault ? code : [], /'([a-z\d]+(?:[_-][a-z\d]+)+)(?=')/gi),
      (name, value) => addSecret(sql, name, value),
    );
    await guess(
      "setting",
      named(texts, /current_setting\s*\(\s*'+(\w+(?:\.\w+)+)'/gi),
      (name, value) => addSetting(sql, name, value),
    );
    return guesses.length === 0 ? [] : [
      `Your SQL reads values that it never sets. Going by their names, ${
        guesses.join("; ")
      }.`,
    ];
  }

  /** A header's value, with the stack's key in the place of one that the project holds. */
  localize(value: string, output: Output): string {
    return value.replace(KEY, (key) => {
      const source = this.#written.has(key) && variableLike(key);
      const local = source && this.#values.get(source);
      if (!local || local === key) return key;
      output.notice(
        `Your SQL sends a key that this stack does not have. ${source}, which is of the same kind, is sent in its place.`,
      );
      return local;
    });
  }

  /** The stack's own variables win over the shell's, which may be a real project's. */
  #configured(): Map<string, string> {
    const { config, settings } = this.project;
    const filled = section(section(settings, "db"), "vault");
    const written = section(section(config.values, "db"), "vault");
    return new Map(
      Object.entries(written).flatMap(([name, text]) => {
        const value = this.#values.get(variableIn(text) ?? "") ?? filled[name];
        return variableIn(value) ? [] : [[name, String(value)] as const];
      }),
    );
  }

  #sourceOf(name: string): string | undefined {
    const last = name.replace(/.*\./, "").replaceAll("-", "_").toLowerCase();
    const bare = last.replace(/^(app_)?(supabase_)?(project_)?/, "");
    // `app_url` is a web app's, and so may `base_url` be.
    const isApps = /^app_(base_|api_)?url$|^(base_|api_)?url$/.test(last);
    return this.#values.has(last.toUpperCase())
      ? last.toUpperCase()
      : NAMES.find(([pattern]) => !isApps && pattern.test(bare))?.[1];
  }
}

/** The variable that holds the stack's key of the same kind. A user's token is no key. */
function variableLike(key: string): string | undefined {
  const claims = unverifiedClaims(key);
  const kind = claims ? !claims.sub && claims.role : key.split("_")[1];
  return /^(anon|service_role|publishable|secret)$/.test(String(kind))
    ? `SUPABASE_${String(kind).toUpperCase()}_KEY`
    : undefined;
}

async function addSecret(
  sql: Sql,
  name: string,
  value: string,
): Promise<boolean> {
  const { affectedRows } = await sql.query(
    "insert into vault.secrets (name, secret) values ($1, $2) on conflict do nothing",
    [name, value],
  );
  return affectedRows === 1;
}

async function addSetting(
  sql: Sql,
  name: string,
  value: string,
): Promise<boolean> {
  const { rows: [row] } = await sql.query<{ statement: string }>(
    `select format('alter database postgres set %I = %L', $1::text, $2::text) as statement
     where coalesce(current_setting($1, true), '') = '' and $1 !~ '^request[.]'`,
    [name, value],
  );
  if (row) await sql.exec(row.statement);
  return row !== undefined;
}
