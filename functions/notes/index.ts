// GET /notes?limit=20&before=<next> gives `{ notes, next }`, newest first, and
//   `next` is null on the last page.
// POST /notes and PATCH /notes/<id> take a JSON object of the `FIELDS` below.
// DELETE /notes/<id> answers 204.
//
// Nothing here asks who owns a note: Row Level Security decides. Signed-out
// callers read public notes, and users also read and write their own, so
// somebody else's is a 404. A secret key reaches all of them, and a note that it
// creates has no owner.
import { type Context, errorResponse, guard } from "../../shared/lean.ts";
import {
  accountGone,
  type Field,
  FOREIGN_KEY_VIOLATION,
  readFields,
  TEXT,
  wrongMethod,
} from "../_shared/http.ts";

type Client = Context["supabase"];
type Result = {
  data: unknown;
  error: { code?: string; message: string } | null;
};

const COLUMNS = "id, owner_id, body, is_public, expires_at, created_at";
const ID = /^[1-9]\d{0,14}$/;
const MAX_PAGE = 100;
const NO_SUCH_DATE = "22008";
const FIELDS: Record<string, Field> = {
  body: TEXT,
  is_public: [(value) => typeof value === "boolean", "true or false"],
  expires_at: [
    (value) => value === null || isTime(value),
    "null or a time like 2030-01-31T12:00:00Z",
  ],
};

export default { fetch: guard({ allow: ["publishable", "secret"] }, route) };

export async function route(
  request: Request,
  { caller, supabase }: Context,
): Promise<Response> {
  const { pathname, searchParams } = new URL(request.url);
  const [_slug, id, ...more] = pathname.split("/").filter(Boolean);
  const notes = supabase.from("notes");

  if (id === undefined) {
    if (request.method === "GET") return list(supabase, searchParams);
    if (request.method !== "POST") return wrongMethod("GET, POST");
    const fields = await readFields(request, FIELDS, ["body"]);
    if (fields instanceof Response) return fields;
    return written(
      await notes.insert(fields).select(COLUMNS).maybeSingle(),
      caller.role,
      201,
    );
  }

  if (!ID.test(id) || more.length > 0) return notFound();
  if (request.method === "DELETE") {
    return written(
      await notes.delete().eq("id", id).select("id").maybeSingle(),
      caller.role,
      204,
    );
  }
  if (request.method !== "PATCH") return wrongMethod("PATCH, DELETE");
  const fields = await readFields(request, FIELDS);
  if (fields instanceof Response) return fields;
  return written(
    await notes.update(fields).eq("id", id).select(COLUMNS).maybeSingle(),
    caller.role,
    200,
  );
}

/**
 * Newest first. Paging by id neither skips nor repeats a note when others come
 * and go.
 */
async function list(
  supabase: Client,
  query: URLSearchParams,
): Promise<Response> {
  const limit = query.get("limit") ?? "20";
  const before = query.get("before");
  if (
    !ID.test(limit) || Number(limit) > MAX_PAGE ||
    before !== null && !ID.test(before)
  ) {
    const hint =
      `limit is 1 to ${MAX_PAGE}, and before is the last page's next.`;
    return errorResponse(
      400,
      "invalid_query",
      "The paging parameters are not valid.",
      hint,
    );
  }
  const size = Number(limit);
  const found = await olderThan(supabase, before, size + 1);
  const notes = found.slice(0, size);
  const last = notes.at(-1)?.id;
  // A short page may be the API's max_rows at work, so it does not prove that
  // the notes have run out.
  const hasMore = last &&
    (found.length > size || (await olderThan(supabase, last, 1)).length > 0);
  return Response.json({ notes, next: hasMore ? last : null });
}

async function olderThan(
  supabase: Client,
  id: string | number | null,
  count: number,
): Promise<{ id: number }[]> {
  const page = supabase.from("notes").select(COLUMNS).order("id", {
    ascending: false,
  }).limit(count);
  // The app retries with its own pauses; retrying here too would keep it
  // waiting for seconds.
  const { data } = await (id ? page.lt("id", id) : page).retry(false)
    .throwOnError();
  return data;
}

function written(
  { data, error }: Result,
  role: string,
  status: number,
): Response {
  if (error?.code === "42501" && role === "anon") {
    return errorResponse(
      401,
      "user_required",
      "Only a signed-in user can write notes.",
      "Sign in first.",
    );
  }
  // The calendar is left to Postgres, which knows that there is no 30 February.
  if (error?.code === NO_SUCH_DATE) {
    return errorResponse(
      400,
      "invalid_field",
      "expires_at must be a day that exists.",
      "Check the date.",
    );
  }
  if (error?.code === FOREIGN_KEY_VIOLATION) return accountGone();
  // `guard` logs this and answers 500, with none of the detail.
  if (error) throw new Error(`${error.code}: ${error.message}`);
  if (!data) return notFound();
  return status === 204
    ? new Response(null, { status })
    : Response.json(data, { status });
}

/**
 * Also the answer for somebody else's note, so that nobody learns which ones
 * exist.
 */
function notFound(): Response {
  return errorResponse(
    404,
    "note_not_found",
    "There is no such note of yours.",
    "Check the id.",
  );
}

/**
 * Takes every time that it lets in, as Postgres or the Data API gives it back.
 */
function isTime(value: unknown): boolean {
  const shape =
    /^([1-9]\d{3}-\d\d-\d\d)[T ]((?:[01]\d|2[0-3])(?::[0-5]\d){2})(?:\.\d{1,9})?(?:Z|([+-](?:0\d|1[0-4]))(:[0-5]\d)?)$/;
  const parts = typeof value === "string" && shape.exec(value);
  if (!parts) return false;
  const [, day, time, hours = "+00", minutes = ":00"] = parts;
  const year = new Date(`${day}T${time}${hours}${minutes}`).getUTCFullYear();
  return year >= 1000 && year <= 9999;
}
