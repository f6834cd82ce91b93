import { errors, type JWTPayload } from "npm:jose@6.3.1";
import type { SqlError } from "../engine/mod.ts";
import type { ApiSettings } from "../settings.ts";
import { actAs, bearerClaims, type Exchange } from "./exchange.ts";
import { disambiguated } from "./junctions.ts";
import { rewriteFilters } from "./postgrest_dialect.ts";

/** PostgREST's status for an SQLSTATE, by its whole code or else its class. Any other is 400. */
const STATUSES: Record<string, number> = {
  "23503": 409,
  "23505": 409,
  "25006": 405,
  "42883": 404,
  "42P01": 404,
  "42P17": 500,
  "53400": 500,
  "P0001": 400,
  "08": 503,
  "09": 500,
  "0L": 403,
  "0P": 403,
  "25": 500,
  "28": 403,
  "2D": 500,
  "38": 500,
  "39": 500,
  "3B": 500,
  "40": 500,
  "53": 503,
  "54": 500,
  "55": 500,
  "57": 500,
  "58": 500,
  "F0": 500,
  "HV": 500,
  "P0": 500,
  "XX": 500,
};

/**
 * Answers `/rest/v1`. Lite writes the query; who runs it, and what an error
 * becomes, is as in PostgREST.
 */
export async function answerData(
  exchange: Exchange,
  { schemas, searchPath }: ApiSettings,
): Promise<Response> {
  const { request } = exchange;
  let claims: JWTPayload;
  try {
    claims = { role: "anon", ...await bearerClaims(exchange) };
  } catch (error) {
    return error instanceof errors.JWTExpired
      ? failure(401, { code: "PGRST303", message: "JWT expired" })
      : failure(401, {
        code: "PGRST301",
        message: "No suitable key or wrong key type",
      });
  }

  const reads = ["GET", "HEAD"].includes(request.method);
  const profile = reads ? "accept-profile" : "content-profile";
  const schema = request.headers.get(profile) ?? schemas[0];
  if (!schemas.includes(schema)) {
    return failure(406, {
      code: "PGRST106",
      message: `Invalid schema: ${schema}`,
      hint: `Only the following schemas are exposed: ${schemas.join(", ")}`,
    });
  }
  const role = String(claims.role);
  const allowed = await actAs(exchange, claims, {
    search_path: [schema, ...searchPath].map((name) =>
      `"${name.replaceAll('"', '""')}"`
    ).join(),
    "request.cookies": "{}",
    ...reads && { transaction_read_only: "on" },
  });
  if (!allowed) {
    return failure(403, {
      code: "42501",
      message: `permission denied to set role "${role}"`,
    });
  }

  const headers = new Headers(request.headers);
  // Lite would look the token's user up, which PostgREST never does.
  for (const name of ["authorization", "accept-profile", "content-profile"]) {
    headers.delete(name);
  }
  headers.set(profile, schema);
  const url = new URL(request.url);
  url.search = String(rewriteFilters(url.searchParams));
  const { method } = request;
  const body = request.body && await request.bytes();
  const ask = async (url: URL): Promise<Response> => {
    const response = await exchange.lite(
      new Request(url, { method, headers, body }),
    );
    const better = !exchange.fault() &&
      await disambiguated(url, response, exchange.sql);
    return better ? ask(better) : response;
  };
  const response = await ask(url);
  const fault = exchange.fault();
  // Lite does know the codes by which a function chooses its own status, and
  // how an unknown column is worded.
  return fault && !/^(PT|PGRST|42703)/.test(fault.code ?? "")
    ? failedData(fault, role)
    : oneRowIfAsked(request, response);
}

/** Lite forgets `.single()` after a write whose select has an embedding, an alias or a cast. */
async function oneRowIfAsked(
  request: Request,
  response: Response,
): Promise<Response> {
  const type = "application/vnd.pgrst.object+json";
  const forgotten = request.headers.get("accept")?.startsWith(type) &&
    response.ok && response.body &&
    response.headers.get("content-type")?.startsWith("application/json");
  const rows = forgotten && await response.clone().json();
  if (!Array.isArray(rows)) return response;
  if (rows.length !== 1) {
    return failure(406, {
      code: "PGRST116",
      message: "Cannot coerce the result to a single JSON object",
      details: `The result contains ${rows.length} rows`,
    });
  }
  const headers = new Headers(response.headers);
  headers.set("content-type", `${type}; charset=utf-8`);
  headers.delete("content-length");
  return Response.json(rows[0], { status: response.status, headers });
}

/** PostgREST's answer to an error in Postgres. */
export function failedData(
  { code = "22P02", message, detail, hint }: SqlError,
  role?: string,
): Response {
  const status = code === "42501"
    ? (role === "anon" ? 401 : 403)
    : STATUSES[code] ?? STATUSES[code.slice(0, 2)] ?? 400;
  return failure(status, { code, message, details: detail, hint });
}

function failure(
  status: number,
  { code, message, details, hint }: {
    code: string;
    message: string;
    details?: string;
    hint?: string;
  },
): Response {
  return Response.json({
    code,
    details: details ?? null,
    hint: hint ?? null,
    message,
  }, { status });
}
