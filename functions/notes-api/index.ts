// The notes, for a customer's own program: GET needs the scope notes:read, and
// POST notes:write. The key acts as its owner, so the policies of the notes
// table apply unchanged.
import { appKey } from "../../shared/app_keys.ts";
import { guard } from "../../shared/lean.ts";
import { readFields, TEXT, wrongMethod } from "../_shared/http.ts";

const COLUMNS = "id, owner_id, body, is_public, created_at";

const read = guard(
  { allow: appKey({ scopes: ["notes:read"] }) },
  async (request, { supabase }) => {
    if (request.method !== "GET") return wrongMethod("GET, POST");
    const { data: notes } = await supabase.from("notes").select(COLUMNS)
      .order("id", { ascending: false }).limit(100).throwOnError();
    return Response.json({ notes });
  },
);

const write = guard(
  { allow: appKey({ scopes: ["notes:write"] }) },
  async (request, { supabase }) => {
    const fields = await readFields(request, { body: TEXT }, ["body"]);
    if (fields instanceof Response) return fields;
    const { data: note } = await supabase.from("notes").insert(fields)
      .select(COLUMNS).single().throwOnError();
    return Response.json(note, { status: 201 });
  },
);

export default {
  fetch: (request: Request): Promise<Response> =>
    request.method === "POST" ? write(request) : read(request),
};
