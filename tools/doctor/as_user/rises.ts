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

/** What a function writes that the policies, or another function's check, then go by. */
export function riseIn(evidence: FunctionEvidence): Rise | undefined {
  const { rise, grants } = evidence.asUser;
  if (rise) {
    const [{ table, columns, reaches = [] }] = rise.harms;
    return {
      request: rise.request,
      what: columns.length > 0
        ? `${listed(columns)} in ${table}`
        : `a row in ${table}`,
      result: `they reach more than their own rows in ${listed(reaches)}`,
    };
  }
  for (const grant of grants) {
    const { request, table, row } = grant;
    for (const column of grant.columns) {
      const opened = openedBy(grant, column, evidence);
      if (opened) {
        return {
          request,
          what: `${column} = ${JSON.stringify(row[column])} in ${table}`,
          result: `they pass the check of ${opened}`,
        };
      }
    }
  }
}

function openedBy(
  { table, row }: Grant,
  column: string,
  { siblings, project }: FunctionEvidence,
): string | undefined {
  const value = row[column];
  const [, claim] = column.split("app_metadata.");
  const reader = siblings.find(({ hints, asUser: { doors } }) =>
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
  if (reader) return `function ${reader.slug}`;
  const sql = claim ? textOf(readScript(project, false)) : "";
  return [`'${claim}'`, `'${value}'`, "app_meta"].every((part) =>
      sql.includes(part)
    )
    ? "your SQL"
    : undefined;
}
