import { unverifiedClaims } from "../../../shared/lib/values.ts";
import type { Venue } from "../../local/database/port/relay.ts";
import { kindOf } from "../../local/gateway/keys.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Outside } from "../sandbox/mod.ts";
import type { Call, Reply } from "../sandbox/protocol.ts";
import { effectOf } from "./access.ts";
import { visitAuth } from "./auth.ts";
import { Backend, type Premises } from "./backend.ts";
import { type Cast, PROJECT_URL } from "./credentials.ts";
import { visitDataApi } from "./data_api.ts";
import {
  bypassesRls,
  type Circumstances,
  type Effect,
  type Handled,
  json,
  type Visit,
} from "./effects.ts";
import { visitOtherHost } from "./other_hosts.ts";
import { relay } from "./statements.ts";
import { visitStorage } from "./storage.ts";

/** What a function finds around it during one call. Closing it undoes the call's writes. */
export interface Scene extends AsyncDisposable {
  /** Answers the function that has this source. */
  answerTo(hints: SourceHints): Outside;
  readonly sql: Venue;
  readonly backend: Backend;
  readonly effects: readonly Effect[];
  /** The requests that it made of other hosts, as text. */
  readonly sentOut: string[];
  /** The contents of the files that it downloaded past RLS. */
  readonly opened: string[];
  /** The rows that it read past RLS, as text. */
  readonly given: string[];
}

/** Runs another of the project's functions. Undefined if that gave no answer of its own. */
export type Follow = (
  slug: string,
  call: Call,
  hasToken: boolean,
  scene: Scene,
) => Promise<Reply | undefined>;

/** Sets the scene for each call of one function. */
export type Mocks = (call: Circumstances, follow?: Follow) => Scene;

/** The project, and a network on which nothing is sent. `premises` is absent if it has no SQL. */
export function createMocks(
  cast: Cast,
  hints: SourceHints,
  premises: Promise<Premises> | undefined,
): Mocks {
  const reads = new Map<string, Reply | undefined>();

  return (circumstances, follow) => {
    const effects: Effect[] = [];
    const sentOut: string[] = [];
    const opened: string[] = [];
    const given: string[] = [];
    const backend = new Backend(cast, premises, reads, circumstances.staging);

    async function handle(visit: Visit, hints: SourceHints): Promise<Handled> {
      const { url, call } = visit;
      const [, service, name] =
        /^\/(rest|auth|storage|functions|realtime|graphql)\/v1(?:\/([^/]*)|$)/
          .exec(url.pathname) ?? [];
      if (!service || !isProject(url)) {
        const handled = await visitOtherHost(visit, backend, hints);
        if (handled.effect) {
          sentOut.push(
            `${call.url} ${Object.values(call.headers)} ${call.body}`,
          );
        }
        return handled;
      }
      const role = roleOf(call, cast);
      if (service === "auth" && name) {
        return visitAuth(visit, role, cast, backend, hints);
      }
      if (
        service === "functions" || service === "realtime" || name === undefined
      ) {
        const target = service === "functions"
          ? `the function ${name}`
          : `the ${service} API`;
        const value = `${url.search} ${call.body}`;
        // Who listens to a channel is not known.
        if (service === "realtime") sentOut.push(value);
        const reply = service === "functions"
          ? await follow?.(name, call, role !== undefined, scene)
          : undefined;
        return {
          reply: reply ?? json({}),
          effect: {
            verb: "calls",
            target,
            role,
            kind: "outside",
            outcome: reply ? "found" : "untried",
            bearerOnly: !call.headers.apikey && role !== undefined,
            landings: [{
              table: target,
              column: "request",
              value,
              use: "argument",
            }],
          },
        };
      }
      if (!role) {
        return {
          reply: json({ code: "PGRST301", message: "Invalid JWT" }, 401),
          effect: { verb: "asks", target: "the Data API", kind: "check" },
        };
      }
      return (service === "rest" ? visitDataApi : visitStorage)(
        visit,
        role,
        backend,
        hints,
      );
    }

    const scene: Scene = {
      effects,
      sentOut,
      opened,
      given,
      backend,
      sql: relay(
        async () => (await backend.open())?.scratch,
        (access) => effects.push(effectOf(access, circumstances, hints)),
      ),
      answerTo: (hints) => async (call) => {
        const { reply, effect, isFile } = await handle({
          ...circumstances,
          call,
          url: new URL(call.url),
        }, hints);
        if (effect) effects.push(effect);
        if (effect?.kind === "read" && bypassesRls(effect)) {
          (isFile ? opened : given).push(reply.body);
        }
        return reply;
      },
      [Symbol.asyncDispose]: () => backend[Symbol.asyncDispose](),
    };
    return scene;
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
