// The SQL that makes a job, a trigger or a routine send a secret key.
import { argument, type HttpCall } from "./http_call.ts";
import type { Unit } from "./units.ts";

const STORE =
  "select vault.create_secret('<a secret key>', 'keygate_secret_key');";
const HEADERS =
  "jsonb_build_object('Content-Type', 'application/json', 'apikey', (select decrypted_secret from vault.decrypted_secrets where name = 'keygate_secret_key'))";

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
  const rewritten = (headers: string, named: boolean): string => {
    const args = [
      ...call.args.filter(({ name }) => named ? name !== "headers" : true),
      ...named ? [{ name: "headers", value: headers }] : [],
    ]
      .map(({ name, value }) =>
        named ? `${name} := ${value}` : name === "headers" ? headers : value
      );
    return `${unit.text.slice(0, call.start)}${call.callee}(${
      args.join(", ")
    })${unit.text.slice(call.end)}`;
  };
  if (
    unit.is === "trigger" && /http_request/.test(call.callee) &&
    !argument(call, "unparsed")
  ) {
    const headers =
      `'{"Content-Type":"application/json","apikey":"<a secret key>"}'`;
    const made = argument(call, "headers")
      ? rewritten(headers, false)
      : `${unit.text.slice(0, call.start)}${call.callee}(${
        argument(call, "url")
      }, 'POST', ${headers})`;
    return lines(
      `Run this in the SQL editor, and do not commit the key.${keep}`,
      `${made.replace(/^create trigger/i, "CREATE OR REPLACE TRIGGER")};`,
    );
  }
  if (
    unit.is === "job" && unit.name && !hasOwnHeader &&
    !argument(call, "unparsed")
  ) {
    const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;
    return lines(
      "Run the first line once in the SQL editor, and put the second in a new migration:",
      STORE,
      `select cron.schedule(${quoted(unit.name)}, ${
        quoted(unit.schedule)
      }, $job$ ${rewritten(HEADERS, true)} $job$);`,
    );
  }
  return lines(
    `Run the first line once in the SQL editor, and in a new migration give the request the headers below.${keep}`,
    STORE,
    `headers := ${HEADERS}`,
  );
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
