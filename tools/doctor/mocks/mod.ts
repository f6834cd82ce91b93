import { unverifiedClaims } from "../../../shared/lib/values.ts";
import type { Database, Scratch } from "../../local/database/mod.ts";
import type { Venue } from "../../local/database/port/relay.ts";
import { kindOf, sign } from "../../local/gateway/keys.ts";
import { type Cast, PROJECT_URL } from "./credentials.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Outside } from "../sandbox/mod.ts";
import type { Call, Reply } from "../sandbox/protocol.ts";
import { type Query, visitDataApi } from "./data_api.ts";
import { type Effect, type Handled, json, type Visit } from "./effects.ts";
import { visitOtherHost } from "./other_hosts.ts";
import { relay, statementEffect } from "./statements.ts";
import { visitAuth, visitStorage } from "./services.ts";

/** What a function finds around it during one call. Closing it undoes the call's writes. */
export interface Scene extends AsyncDisposable {
  readonly answer: Outside;
  readonly sql: Venue;
  readonly effects: readonly Effect[];
}

/** Sets the scene for each call of one function. */
export type Mocks = (call: Omit<Visit, "call" | "url">) => Scene;

/** The Data API's codes for a table, column, relationship, function or schema that is not there. */
const ABSENT = /"(PGRST(106|20\d)|42P01|42703|42883|3F000)"/;

/**
 * The empty project, and a network on which nobody answers. `database` is
 * absent if it has no SQL.
 */
export function createMocks(
  cast: Cast,
  hints: SourceHints,
  database: Promise<Database> | undefined,
): Mocks {
  const reads = new Map<string, Reply | undefined>();

  return (conditions) => {
    const effects: Effect[] = [];
    let scratch: Scratch | undefined;

    const query = ({ call, url }: Visit, role: string): Query => async () => {
      if (!database) return undefined;
      const { accept, prefer, "accept-profile": schema } = call.headers;
      const key = JSON.stringify([
        role,
        call.method,
        call.url,
        call.body,
        accept,
        prefer,
        schema,
      ]);
      const untouched = !scratch?.wrote;
      if (!untouched || !reads.has(key)) {
        scratch ??= (await database).scratch();
        const claims = role === "authenticated" ? cast.claims : { role };
        const authorization = `Bearer ${await sign(
          claims,
          cast.keys.jwtSecret,
        )}`;
        const response = await scratch.fetch(
          new Request(new URL(url.pathname + url.search, PROJECT_URL), {
            method: call.method,
            headers: { ...call.headers, authorization },
            body: call.body || undefined,
          }),
        );
        const { status } = response;
        const body = await response.text();
        // Many projects make tables by hand. One that no migration makes is taken to be empty.
        const reply = status >= 500 || status >= 400 && ABSENT.test(body)
          ? undefined
          : { status, body, headers: Object.fromEntries(response.headers) };
        if (scratch.wrote) return reply && { reply, wrote: untouched };
        reads.set(key, reply);
      }
      const reply = reads.get(key);
      return reply && { reply, wrote: false };
    };

    function handle(visit: Visit): Handled | Promise<Handled> {
      const { url, call } = visit;
      const [, service, name] =
        /^\/(rest|auth|storage|functions|realtime|graphql)\/v1(?:\/([^/]*)|$)/
          .exec(url.pathname) ?? [];
      if (!service || !isProject(url)) return visitOtherHost(visit, hints);
      const role = roleOf(call, cast);
      if (service === "auth" && name) return visitAuth(visit, role, cast);
      if (
        service === "functions" || service === "realtime" || name === undefined
      ) {
        const target = service === "functions"
          ? `the function ${name}`
          : `the ${service} API`;
        return {
          reply: json({}),
          effect: {
            verb: "calls",
            target,
            role,
            kind: "outside",
            bearerOnly: !call.headers.apikey && role !== undefined,
          },
        };
      }
      if (!role) {
        return {
          reply: json({ code: "PGRST301", message: "Invalid JWT" }, 401),
          effect: { verb: "asks", target: "the Data API", kind: "check" },
        };
      }
      return service === "rest"
        ? visitDataApi(visit, role, query(visit, role), hints)
        : visitStorage(visit, role);
    }

    return {
      effects,
      sql: relay(
        async () => scratch ??= (await database)?.scratch(),
        (statement) => effects.push(statementEffect(statement, conditions)),
      ),
      async answer(call): Promise<Reply> {
        const { reply, effect } = await handle({
          ...conditions,
          call,
          url: new URL(call.url),
        });
        const mayBeLog = /^(inserts|writes)/.test(effect?.verb ?? "") &&
          !conditions.texts.some((text) =>
            `${call.url} ${call.body}`.includes(text)
          );
        if (effect) effects.push({ ...effect, mayBeLog });
        return reply;
      },
      async [Symbol.asyncDispose](): Promise<void> {
        await scratch?.close();
      },
    };
  };
}

/** Some functions have their project's URL in their source, or in a variable of their own. */
function isProject({ origin, hostname }: URL): boolean {
  return origin === PROJECT_URL ||
    /\.(supabase\.co|variable\.invalid)$/.test(hostname);
}

/** The role that the gateway and PostgREST would give, or none if they would refuse. */
function roleOf({ headers }: Call, { keys, forged }: Cast): string | undefined {
  const token = headers.authorization?.replace(/^bearer\s*/i, "") ||
    headers.apikey || "";
  const kind = kindOf(keys, token);
  if (kind) return kind === "secret" ? "service_role" : "anon";
  if (forged.includes(token)) return undefined;
  // What no caller sent is the function's own: a key in its source, or a variable that was made up.
  if (/^(sb_secret_|[\da-f]{64}$)/.test(token)) return "service_role";
  if (token.startsWith("sb_publishable_")) return "anon";
  const role = unverifiedClaims(token)?.role;
  return typeof role === "string" ? role : undefined;
}
