// GET /app-keys, POST /app-keys,
// POST /app-keys/<id>/rotate and DELETE /app-keys/<id>.
// Only a user is admitted: a key that could make keys would outlive its own
// revocation. For the same reason, Auth is asked whether the session has ended.
import {
  AppKeyError,
  createAppKey,
  listAppKeys,
  type NewAppKey,
  revokeAppKey,
  rotateAppKey,
} from "../../shared/app_keys.ts";
import { type Context, errorResponse, guard } from "../../shared/lean.ts";
import { type Field, readFields, wrongMethod } from "../_shared/http.ts";

const SCOPES = ["notes:read", "notes:write", "budgets:write"];
const DAY_SECONDS = 86_400;
const NEW_KEY: Record<string, Field> = {
  name: [
    (value) =>
      typeof value === "string" &&
      /^(?=.*\S)[^\p{Cc}\p{Cs}]{1,100}$/u.test(value),
    "one line of 1 to 100 characters",
  ],
  scopes: [
    (value) =>
      Array.isArray(value) && value.length <= SCOPES.length &&
      value.every((scope) => SCOPES.includes(scope)),
    `a list of some of ${SCOPES.join(", ")}`,
  ],
  expiresInDays: whole(1, 3650),
};
const ROTATION = { overlapSeconds: whole(0, 30 * DAY_SECONDS) };

const policy = {
  allow: "user",
  user: { anonymous: false, checkSession: true },
  admin: true,
} as const;

export default {
  fetch: guard(
    policy,
    (request, context) => route(request, context).catch(explain),
  ),
};

async function route(
  request: Request,
  { caller, admin }: Context<typeof policy>,
): Promise<Response> {
  // `admin` reaches everybody's keys, so the owner never comes from the
  // request.
  const owner = caller.user.id;
  const [_slug, id, ...rest] = new URL(request.url).pathname.split("/")
    .filter(Boolean);

  if (id === undefined) {
    if (request.method === "GET") {
      return Response.json({ keys: await listAppKeys(admin, { owner }) });
    }
    if (request.method !== "POST") return wrongMethod("GET, POST");
    const fields = await readFields(request, NEW_KEY, ["name", "scopes"]);
    if (fields instanceof Response) return fields;
    const days = fields.expiresInDays as number | undefined;
    return shownOnce(
      await createAppKey(admin, {
        owner,
        name: fields.name as string,
        scopes: fields.scopes as string[],
        expiresAt: days
          ? new Date(Date.now() + days * DAY_SECONDS * 1000)
          : null,
        prefix: "demo",
      }),
    );
  }

  if (rest.join("/") === "rotate") {
    if (request.method !== "POST") return wrongMethod("POST");
    const fields = await readFields(request, ROTATION, ["overlapSeconds"]);
    if (fields instanceof Response) return fields;
    const overlapSeconds = fields.overlapSeconds as number;
    return shownOnce(await rotateAppKey(admin, { owner, id, overlapSeconds }));
  }

  if (rest.length === 0) {
    if (request.method !== "DELETE") return wrongMethod("DELETE");
    if (await revokeAppKey(admin, { owner, id })) {
      return new Response(null, { status: 204 });
    }
  }
  throw new AppKeyError("key_not_found");
}

function shownOnce(key: NewAppKey): Response {
  const headers = { "cache-control": "no-store" };
  return Response.json(key, { status: 201, headers });
}

function explain(error: unknown): Response {
  if (!(error instanceof AppKeyError)) throw error;
  const status = error.code === "too_many_keys" ? 409 : 404;
  return errorResponse(status, error.code, error.message);
}

function whole(least: number, most: number): Field {
  return [
    (value) =>
      Number.isInteger(value) && Number(value) >= least &&
      Number(value) <= most,
    `a whole number from ${least} to ${most}`,
  ];
}
