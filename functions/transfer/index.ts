// POST { from, to, amount } moves an amount between two of the caller's
// budgets, wholly or not at all. Nothing here asks who owns a budget: Row Level
// Security decides.
import { appKey } from "../../shared/app_keys.ts";
import { errorResponse, guard } from "../../shared/lean.ts";
import { transaction } from "../../shared/sql.ts";
import { type Field, readFields, wrongMethod } from "../_shared/http.ts";

const COUNT: Field = [
  (value) =>
    Number.isInteger(value) && Number(value) > 0 && Number(value) < 1e9,
  "a whole number above 0 and below a billion",
];
const FIELDS = { from: COUNT, to: COUNT, amount: COUNT };

export default {
  fetch: guard(
    { allow: ["user", appKey({ scopes: ["budgets:write"] })] },
    async (request, context) => {
      if (request.method !== "POST") return wrongMethod("POST");
      const fields = await readFields(request, FIELDS, Object.keys(FIELDS));
      if (fields instanceof Response) return fields;
      const { from, to, amount } = fields as Record<string, number>;

      const budgets = await transaction(context, async (sql) => {
        // Locked in one order, so that two opposite transfers cannot deadlock.
        const found =
          await sql`select from budgets where id in (${from}, ${to}) order by id for update`;
        if (found.length < 2) {
          throw errorResponse(
            404,
            "budget_not_found",
            "Name two budgets of your own.",
          );
        }
        const [target] =
          await sql`update budgets set balance = balance + ${amount} where id = ${to} returning id, balance`;
        const [source] =
          await sql`update budgets set balance = balance - ${amount} where id = ${from} returning id, balance`;
        // The throw undoes both updates, and is then the answer.
        if (source.balance < 0) {
          throw errorResponse(
            409,
            "balance_too_low",
            "The budget does not hold that much.",
          );
        }
        return [source, target];
      });
      return Response.json({ budgets });
    },
  ),
};
