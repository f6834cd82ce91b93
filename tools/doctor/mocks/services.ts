import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import { jwksOf } from "../../local/gateway/keys.ts";
import type { Cast } from "./credentials.ts";
import { type Effect, type Handled, json, type Visit } from "./effects.ts";
import { wordsOf } from "../words.ts";

/** Answers as Auth would in a project with one user. */
export function visitAuth(
  { call, url, pretend }: Visit,
  role: string | undefined,
  { keys, user }: Cast,
): Handled {
  const path = url.pathname.split("/auth/v1/")[1];
  const refuse = (status: number, code: string, msg: string): Handled => ({
    reply: json({ code: status, error_code: code, msg }, status),
    effect: { verb: "asks", target: "Auth", kind: "check" },
  });
  if (path.startsWith(".well-known/")) return { reply: json(jwksOf(keys)) };
  if (path === "settings" || path === "health") return { reply: json({}) };
  if (/^(user|logout|factors|reauthenticate)/.test(path)) {
    return role === "authenticated" ? { reply: json(user) } : refuse(
      403,
      "bad_jwt",
      "invalid JWT: unable to parse or verify signature",
    );
  }
  if (/^(token|verify)/.test(path)) {
    return refuse(400, "invalid_credentials", "Invalid login credentials");
  }
  const sent = parseJson(call.body ?? "");
  const made = {
    ...user,
    ...isRecord(sent) && { email: sent.email ?? user.email },
  };
  if (!/^(admin|invite)/.test(path)) {
    return {
      reply: json(made),
      effect: { verb: "calls", target: `Auth's /${path}`, kind: "outside" },
    };
  }
  if (role !== "service_role") {
    return refuse(403, "not_admin", "User not allowed");
  }

  const verb = path.includes("generate_link")
    ? "makes a sign-in link for"
    : { GET: "reads", POST: "creates", DELETE: "deletes" }[call.method] ??
      "updates";
  const kind = call.method === "GET" ? "read" : "write";
  const effect: Effect = { verb, target: "Auth's users", role, kind };
  if (call.method === "POST") {
    return { effect, reply: json({ ...made, action_link: url.origin }) };
  }
  if (/^admin\/users\/?$/.test(path)) {
    return { effect, reply: json({ users: pretend ? [user] : [] }) };
  }
  const missing = {
    code: 404,
    error_code: "user_not_found",
    msg: "User not found",
  };
  return { effect, reply: pretend ? json(user) : json(missing, 404) };
}

/** Answers as Storage would with empty buckets. */
export function visitStorage(
  { call, url, pretend }: Visit,
  role: string,
): Handled {
  const path = url.pathname.split("/storage/v1/")[1];
  const [, action, bucket] =
    /^(?:object|render\/image)\/(?:(list(?:-v2)?|sign|upload\/sign|info|public|authenticated|move|copy)(?:\/|$))?([^/]*)/
      .exec(path) ?? [];
  const reads = ["GET", "HEAD"].includes(call.method) ||
    /^(list|sign)/.test(action);
  const effect: Effect = {
    verb: reads
      ? "reads"
      : call.method === "DELETE"
      ? "deletes from"
      : "writes to",
    target: bucket ? `the bucket ${bucket}` : "Storage",
    role,
    kind: /\blogs?\b/.test(wordsOf(path)) ? "note" : reads ? "read" : "write",
  };
  if (
    call.method === "DELETE" || action?.startsWith("list") ||
    path === "bucket" && reads
  ) {
    return { effect, reply: json([]) };
  }
  const missing = {
    statusCode: "404",
    error: "not_found",
    message: "Object not found",
  };
  const link = `/${path}?token=made-up`;
  return {
    effect,
    reply: reads && !pretend
      ? json(missing, 400)
      : json({ Key: path, signedURL: link, url: link }),
  };
}
