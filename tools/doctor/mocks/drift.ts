// A column is often added in the dashboard, to a table that a migration made. The table's rows and
// policies are known all the same, so a request is tried without that column.
import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import { soundsLike } from "../words.ts";
import type { Visit } from "./effects.ts";

const MISSING = /column \w+\.(\w+) does not exist|find the '(\w+)' column/;

/** The request without the column that an error names, unless that may say whose a row is. */
export function withoutMissingColumn(
  visit: Visit,
  error: string,
): Visit | undefined {
  const { call } = visit;
  const [, read, written] = MISSING.exec(error) ?? [];
  const column = read ?? written;
  if (
    !column || soundsLike("reference", column) ||
    soundsLike("userColumn", column) || soundsLike("privilege", column)
  ) return undefined;

  const url = new URL(visit.url);
  for (const name of ["select", "columns"]) {
    const list = url.searchParams.get(name)?.replace(
      new RegExp(`(?<=^|[,(])"?${column}"?,|,"?${column}"?(?=$|\\))`),
      "",
    );
    if (list) url.searchParams.set(name, list);
  }
  const body = written
    ? JSON.stringify(
      parseJson(call.body ?? ""),
      function (name, value): unknown {
        return isRecord(this) && name === column ? undefined : value;
      },
    )
    : call.body;
  const isSame = body === call.body &&
    String(url.searchParams) === String(visit.url.searchParams);
  return isSame || body === "{}"
    ? undefined
    : { ...visit, url, call: { ...call, url: url.href, body } };
}
