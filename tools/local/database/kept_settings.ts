import type { Engine } from "./engine/mod.ts";
import type { Tenant } from "./session.ts";

/** Keeps one tenant's role and settings while others use the session. */
export class KeptSettings implements Tenant {
  #values: [string, string][];
  /** Postgres lists no setting whose name has a dot, such as `request.jwt.claims`. */
  readonly #dotted = new Set<string>();

  constructor(initial: [string, string][] = []) {
    this.#values = initial;
    this.watch(initial.map(([name]) => `set ${name}`).join());
  }

  /** Notes the names in some text that may be those of settings. */
  watch(text: string): void {
    if (!/\bset(_config)?\b/i.test(text)) return;
    for (
      const [name] of text.replaceAll('"', "").matchAll(/\b[a-z_]\w*(\.\w+)+/gi)
    ) {
      if (this.#dotted.size < 1000) this.#dotted.add(name);
    }
  }

  async leave(engine: Engine): Promise<void> {
    // The user comes before the role, which it would reset, and both after what
    // only a superuser may set.
    const { rows } = await engine.query<{ name: string; value: string }>(
      `select name, value from (
         select name, 0 as place from pg_catalog.pg_settings where source = 'session' and name !~ '^transaction_'
         union all select pg_catalog.json_array_elements_text($1), 0
         union all values ('session_authorization', 1), ('role', 2)
       ) as names, pg_catalog.current_setting(name, true) as value
       where value <> '' or name = 'search_path' order by place`,
      [[...this.#dotted]],
    );
    this.#values = rows.map(({ name, value }) => [name, value]);
  }

  async enter(engine: Engine): Promise<void> {
    if (this.#values.length === 0) return;
    await engine.query(
      "select pg_catalog.set_config(pair ->> 0, pair ->> 1, false) from pg_catalog.json_array_elements($1) as pair",
      [this.#values],
    );
  }
}
