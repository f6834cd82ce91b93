// A customer, a guest or an applicant often has rows and no account. They are people all the same.
import { hasPhrase, isSwept, soundsLike } from "../words.ts";
import type { Baseline } from "./reach.ts";
import type { Row, Rows } from "./rows.ts";

/** Gives the other user each row of nobody's that no role reads, if it has a person's address or number, or hangs on such a row. */
export function adoptOutsiders(rows: Rows, baselines: Baseline[]): void {
  const pointsTo = (from: Row, { table, values }: Row): boolean =>
    rows.ties.pointers(from.table).some(({ parent, columns, to }) =>
      parent === table && from.values[columns[0]] === values[to[0]]
    );
  const callers = rows.all.filter(({ owner }) => owner === "caller");
  const hidden = rows.all.filter((row) =>
    row.owner === "nobody" && row.madeBy === "insert" &&
    !isSwept(row.table) && !soundsLike("settings", row.table) &&
    !callers.some((own) => pointsTo(own, row)) &&
    baselines.every(({ visible }) => !visible.get(row.table)?.length)
  );
  const personal = new Set(
    hidden.filter(({ values }) =>
      Object.keys(values).some((name) =>
        soundsLike("address", name) || soundsLike("phone", name) ||
        hasPhrase(name, "wallet$, wallet address$")
      )
    ),
  );
  for (const row of personal) {
    row.owner = "other";
    hidden.filter((one) => pointsTo(one, row)).forEach((one) =>
      personal.add(one)
    );
  }
}
