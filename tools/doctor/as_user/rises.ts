import { readScript, textOf } from "../../local/database/script.ts";
import { listed } from "../database/sentences.ts";
import type { FunctionEvidence } from "../function_evidence.ts";
import { soundsLike } from "../words.ts";
import { isDemanded, soundsLikeRole } from "./doors.ts";
import type { Grant } from "./grants.ts";

/** A write that a user can make a function do, and what it gains them. Each part is a piece of a sentence. */
export interface Rise {
  readonly request: string;
  readonly what: string;
  readonly result: string;
}

/** What a function writes that the policies, or other functions' checks, then go by. */
export function riseIn(evidence: FunctionEvidence): Rise | undefined {
  const { rise, grants } = evidence.asUser;
  let sql: string | undefined;
  const projectSql = (): string =>
    sql ??= textOf(readScript(evidence.project, false));
  const opening = grants.flatMap((grant) =>
    grant.columns.flatMap((column) =>
      openedBy(grant, column, evidence, projectSql).map((check) => ({
        ...grant,
        column,
        check,
      }))
    )
  );
  const checks = [...new Set(opening.map(({ check }) => check))];
  const passed = `pass the check of ${checks.join(", ")}`;
  if (rise) {
    const [{ table, columns, reaches = [] }] = rise.harms;
    return {
      request: rise.request,
      what: columns.length > 0
        ? `${listed(columns)} in ${table}`
        : `a row in ${table}`,
      result: `they reach more than their own rows in ${listed(reaches)}${
        checks.length > 0 ? `, and can ${passed}` : ""
      }`,
    };
  }
  if (opening.length === 0) return undefined;
  const [{ request, table, row, column }] = opening;
  return {
    request,
    what: `${column} = ${JSON.stringify(row[column])} in ${table}`,
    result: `they ${passed}`,
  };
}

function openedBy(
  { table, row }: Grant,
  column: string,
  { siblings }: FunctionEvidence,
  projectSql: () => string,
): string[] {
  const value = row[column];
  const [, claim] = column.split("app_metadata.");
  const readers = siblings.filter(({ hints, asUser: { doors } }) =>
    claim
      ? hints.quotes(String(value)) &&
        (hints.text.includes(`app_metadata.${claim}"`) ||
          hints.flow.usageOf("app_metadata").members.includes(claim))
      : soundsLikeRole(table, column, value) &&
        doors.some((door) =>
          door.table === table &&
          door.filters.every((one) => String(row[one.column]) === one.value) &&
          (isDemanded(column, value, door, { hints }) ||
            soundsLike("privileged", table))
        )
  );
  if (readers.length > 0) return readers.map(({ slug }) => `function ${slug}`);
  const sql = claim ? projectSql() : "";
  return [`'${claim}'`, `'${value}'`, "app_meta"].every((part) =>
      sql.includes(part)
    )
    ? ["your SQL"]
    : [];
}
