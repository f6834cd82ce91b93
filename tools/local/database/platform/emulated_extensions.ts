/** Something of the platform that PGlite lacks, and that a project's SQL may lean on. */
interface Emulated {
  readonly name: string;
  /** Matches SQL that calls it. */
  readonly use?: RegExp;
  /** What it leaves undone. One with no such words does its work. */
  readonly lacks?: string;
  /** What it leaves undone in a stack that serves the functions, if that differs. */
  readonly lacksInStack?: string;
  /** The schema that the real extension insists on. */
  readonly schema?: string;
}

/** Each has a script of its name in `emulated_extensions/`. */
const SCRIPTED: readonly Emulated[] = [
  {
    name: "pg_net",
    use: /\b(net"?\."?_?http_|supabase_functions"?\."?http_request)/i,
    lacks: "sends no request",
    lacksInStack: "",
  },
  {
    name: "http",
    use: /(?<!net"?\."?)\bhttp(_get|_post)?"?\s*\(/i,
    lacks: "sends no request",
  },
  {
    name: "pg_cron",
    use: /\bcron"?\."?(job|schedule|unschedule|alter_job)/i,
    lacks: "runs no job",
    lacksInStack:
      "runs no job until you POST /cron/v1/<name> with a secret key",
  },
  { name: "pgmq", use: /\bpgmq"?\."?\w/i, schema: "pgmq" },
  { name: "supabase_vault", schema: "vault" },
  {
    name: "pg_graphql",
    use: /\bgraphql"?\."?resolve/i,
    lacks: "answers no query",
    schema: "graphql",
  },
  {
    name: "pgsodium",
    use: /\bpgsodium"?\."?\w/i,
    lacks: "encrypts nothing",
    schema: "pgsodium",
  },
  {
    name: "pg_jsonschema",
    use: /\bjsonb?_matches_schema\b/i,
    lacks: "accepts every document",
  },
  { name: "pg_stat_statements" },
  { name: "pgjwt" },
  { name: "moddatetime" },
];

/** These can be created, and define nothing. */
const EMPTY: readonly string[] = `
  address_standardizer address_standardizer_data_us autoinc dblink hypopg index_advisor
  insert_username intagg pg_partman pg_prewarm pg_repack pg_stat_monitor pg_tle pgaudit pgroonga
  pgroonga_database pgrouting pgrowlocks pgstattuple plcoffee plls plpgsql_check plv8 refint rum
  sslinfo timescaledb wrappers xml2`.trim().split(/\s+/);

/** These are tables of the platform with no server behind them. */
const SERVICES: readonly Emulated[] = [
  {
    name: "Realtime",
    use: /\bsupabase_realtime\b|\brealtime"?\."?(send|broadcast_changes)/i,
    lacks: "delivers nothing",
  },
];

/** The files that make `create extension` work for each stand-in, wherever it is written. */
export function emulatedFiles(): Record<string, string> {
  const files = ({ name, schema }: Emulated, sql: string): string[][] => [
    [
      `${name}.control`,
      `default_version = '1.0'\n${
        schema ? `schema = ${schema}` : "relocatable = true"
      }\n`,
    ],
    [`${name}--1.0.sql`, sql],
  ];
  const read = (name: string): string =>
    Deno.readTextFileSync(
      new URL(`emulated_extensions/${name}.sql`, import.meta.url),
    );
  return Object.fromEntries([
    ...SCRIPTED.flatMap((extension) => files(extension, read(extension.name))),
    ...EMPTY.flatMap((name) =>
      files({ name, schema: name === "pg_tle" ? "pgtle" : undefined }, "")
    ),
  ]);
}

/** How SQL shows that it calls each stand-in. */
export const STAND_IN_USES: readonly (readonly [string, RegExp])[] = SCRIPTED
  .flatMap(({ name, use }) => use ? [[name, use] as const] : []);

/** The stand-ins that some SQL leans on and that do nothing, each with what it leaves undone. */
export function inertExtensions(
  sql: string,
  created: ReadonlySet<string>,
  inStack: boolean,
): Map<string, string> {
  return new Map([
    ...[...SCRIPTED, ...SERVICES].flatMap(({ name, use, ...words }) => {
      const lacks = inStack ? words.lacksInStack ?? words.lacks : words.lacks;
      return lacks && (created.has(name) || use?.test(sql))
        ? [[name, lacks] as const]
        : [];
    }),
    ...EMPTY.filter((name) => created.has(name)).map((name) =>
      [name, "defines nothing"] as const
    ),
  ]);
}
