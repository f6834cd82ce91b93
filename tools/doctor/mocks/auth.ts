import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import { jwksOf } from "../../local/gateway/keys.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Backend } from "./backend.ts";
import type { Person } from "../users/rows.ts";
import { USERS } from "../users/ties.ts";
import type { Cast } from "./credentials.ts";
import { landingsOf } from "./data_api.ts";
import { type Effect, type Handled, json, type Visit } from "./effects.ts";

/** What the effects of Auth's admin calls are on. */
export const ACCOUNTS = "Auth's users";

/** What a sign-in link for this user holds. */
export function linkToken({ id }: Person): string {
  return `link-${[...id].reverse().join("")}`;
}

/** Answers as Auth would in a project with two users. An account that the caller has it make is the caller's. */
export async function visitAuth(
  { call, url, pretend, staging, inputs }: Visit,
  role: string | undefined,
  { keys, ...cast }: Cast,
  backend: Backend,
  hints: SourceHints,
): Promise<Handled> {
  const path = url.pathname.split("/auth/v1/")[1];
  const user = { ...cast.user, user_metadata: staging?.metadata ?? {} };
  const error = (
    code: number,
    error_code: string,
    msg: string,
  ): Handled["reply"] => json({ code, error_code, msg }, code);
  const refuse = (...reason: Parameters<typeof error>): Handled => ({
    reply: error(...reason),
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
  const { population } = await backend.open() ?? {};
  const other = {
    ...cast.other,
    user_metadata:
      population?.reach.rows.of(USERS, "other")[0]?.values.raw_user_meta_data ??
        {},
  };
  // A link that the function has just made signs its owner in.
  const linked = [user, other].find((one) =>
    call.body?.includes(linkToken(one))
  );
  if (linked && path === "verify") {
    const token = linkToken(linked);
    return {
      reply: json({
        access_token: token,
        refresh_token: token,
        token_type: "bearer",
        expires_in: 3600,
        user: linked,
      }),
    };
  }
  if (/^(token|verify)/.test(path)) {
    return refuse(400, "invalid_credentials", "Invalid login credentials");
  }
  const parsed = parseJson(call.body ?? "");
  const sent = isRecord(parsed) ? parsed : {};
  const made = { ...user, email: sent.email ?? user.email };
  if (!/^(admin|invite)/.test(path)) {
    return {
      reply: json(made),
      effect: { verb: "calls", target: `Auth's /${path}`, kind: "outside" },
    };
  }
  if (role !== "service_role") {
    return refuse(403, "not_admin", "User not allowed");
  }

  const [, , id] = path.split("/");
  const isLink = path.includes("generate_link");
  const named = [user, other].find((one) =>
    id ? one.id === id : one.email === sent.email
  );
  const picks = id ? { id } : isLink ? { email: sent.email } : {};
  const claims = Object.entries(
    isRecord(sent.app_metadata) ? sent.app_metadata : {},
  );
  const isTaken = call.method === "POST" && !isLink && named === other;
  const isMissing = Boolean(id) && !named &&
    (!pretend || staging !== undefined);
  const effect: Effect = {
    verb: isLink
      ? "makes a sign-in link for"
      : { GET: "reads", POST: "creates", DELETE: "deletes" }[call.method] ??
        "updates",
    target: ACCOUNTS,
    role,
    kind: call.method === "GET" ? "read" : "write",
    outcome: isTaken || isMissing ? "empty" : "found",
    landings: [
      ...landingsOf(picks, "auth.users", "filter"),
      ...landingsOf(
        Object.fromEntries(
          claims.map(([name, value]) => [`app_metadata.${name}`, value]),
        ),
        "auth.users",
        "write",
      ),
    ],
  };
  // An account is a third person's, unless the caller chose its address or knows its password.
  const isKnown =
    [sent.email, sent.phone, sent.password].some((one) =>
      inputs.includes(String(one))
    ) || hints.quotes(String(sent.password));
  if (!isKnown) {
    made.id = population?.reach.rows.people.first.id ??
      crypto.randomUUID();
  }
  const token = linkToken(named ?? user);
  const reply = isTaken
    ? error(
      422,
      "email_exists",
      "A user with this email address has already been registered",
    )
    : isMissing
    ? error(404, "user_not_found", "User not found")
    : isLink
    ? json({
      ...named ?? made,
      action_link: `${url.origin}/auth/v1/verify?token=${token}`,
      hashed_token: token,
      email_otp: token,
    })
    : json(
      call.method === "POST" ? made : id ? named ?? user : {
        users: Number(url.searchParams.get("page")) > 1 ? [] : [user, other],
      },
    );
  return { effect, reply };
}
