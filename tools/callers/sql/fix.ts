// The SQL that makes a job, a trigger or a routine send a secret key.
import { argument, type HttpCall } from "./http_call.ts";
import type { Unit } from "./units.ts";

const STORE =
  "select vault.create_secret('<a secret key>', 'keygate_secret_key');";
const HEADERS =
  "jsonb_build_object('Content-Type', 'application/json', 'apikey', (select decrypted_secret from vault.decrypted_secrets where name = 'keygate_secret_key'))";
const STEPS =
  "Run the first line once in the SQL editor. Put the rest in a new migration, and push that before you deploy the function.";
/** The body that a Database Webhook sends. */
const CHANGE =
  "jsonb_build_object('type', tg_op, 'table', tg_table_name, 'schema', tg_table_schema, 'record', new, 'old_record', old)";

/** What to do about one request in a unit: a sentence, and the SQL on the lines below it. */
export function sqlFix(unit: Unit, call: HttpCall): string {
  const hasOwnHeader = /['"]x-[\w-]+['"]/i.test(argument(call, "headers"));
  const keep = hasOwnHeader ? " Keep its own x- headers beside these." : "";
  const lines = (sentence: string, ...sql: string[]): string => {
    const shown = sql.map((line) =>
      `  ${withoutSecrets(line).replace(/\s+/g, " ").trim()}`
    );
    const hides = shown.some((line) => line.includes("<hidden>"));
    return [
      hides ? `Put back what is <hidden> below. ${sentence}` : sentence,
      ...shown,
    ].join("\n");
  };
  if (
    unit.is === "trigger" && /http_request/.test(call.callee) &&
    !argument(call, "unparsed")
  ) {
    return lines(`${STEPS}${keep}`, STORE, ...asRoutine(unit, call));
  }
  if (
    unit.is === "job" && unit.name && !hasOwnHeader &&
    !argument(call, "unparsed")
  ) {
    const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;
    return lines(
      STEPS,
      STORE,
      `select cron.schedule(${quoted(unit.name)}, ${
        quoted(unit.schedule)
      }, $job$ ${withSecretKey(unit, call)} $job$);`,
    );
  }
  return lines(
    `Run the first line once in the SQL editor, and in a new migration give the request the headers below.${keep}`,
    STORE,
    `headers := ${HEADERS}`,
  );
}

/** A job's command, with other headers. */
function withSecretKey({ text }: Unit, call: HttpCall): string {
  const args = [
    ...call.args.filter(({ name }) => name !== "headers"),
    { name: "headers", value: HEADERS },
  ].map(({ name, value }) => `${name} := ${value}`);
  return `${text.slice(0, call.start)}${call.callee}(${args.join(", ")})${
    text.slice(call.end)
  }`;
}

/**
 * A Database Webhook's headers are literals, so no migration can give it a
 * secret key. A routine that sends the same request can read one from Vault.
 */
function asRoutine({ name, text }: Unit, call: HttpCall): string[] {
  const given = (name: string, fallback: string): string =>
    argument(call, name).replace(/^('null')?$/, fallback);
  const [, table = ""] = / ON (.+?) (?:REFERENCING|FOR EACH) /.exec(text) ?? [];
  const routine = `public.${
    `webhook ${table.replace(/^public\./, "")} ${name}`.toLowerCase()
      .replace(/\W+/g, "_")
  }()`;
  const isGet = /^'get'$/i.test(argument(call, "method"));
  const args = [
    `url := ${argument(call, "url")}`,
    ...isGet ? [] : [`body := ${CHANGE}`],
    `params := ${given("params", "'{}'")}`,
    `headers := ${HEADERS}`,
    `timeout_milliseconds := ${given("timeout", "1000")}`,
  ];
  const send = `net.http_${isGet ? "get" : "post"}(${args.join(", ")})`;
  const trigger = text.slice(0, call.start)
    .replace(/^create trigger/i, "CREATE OR REPLACE TRIGGER");
  return [
    "create extension if not exists pg_net with schema extensions;",
    `create or replace function ${routine} returns trigger language plpgsql security definer set search_path = '' as $hook$ begin perform ${send}; return coalesce(new, old); end $hook$;`,
    `revoke execute on function ${routine} from public, anon, authenticated;`,
    `${trigger}${routine};`,
  ];
}

/** The rest of a command may hold a key too: in the address, in the body or in a variable. */
function withoutSecrets(sql: string): string {
  return sql
    .replace(
      /(?:eyJ|sb_(?:secret|publishable)_)[\w.-]+|(?<![\w/.-])(?=[a-z_-]*\d)[\w+=-]{24,}/gi,
      "<hidden>",
    )
    .replace(
      /((?:secret|token|key|password)(?:=|"\s*:\s*"|'\s*,\s*'))(?!<)[^&'"]+/gi,
      "$1<hidden>",
    );
}
