import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import type { Clues } from "../functions/clues.ts";
import { madeUpRow } from "../functions/values.ts";
import type { Reply } from "../sandbox/protocol.ts";
import {
  type Effect,
  isBookkeeping,
  isCredential,
  json,
  type Outcome,
  type Visit,
  wordsOf,
} from "./effects.ts";

/** The project's database. Undefined if it has none, or not what the request names. */
export type Query = () => Promise<{ reply: Reply; wrote: boolean } | undefined>;

const VERBS: Record<string, string> = {
  POST: "inserts into",
  PUT: "inserts into",
  PATCH: "updates",
  DELETE: "deletes from",
};

/** Answers a request for a table or an RPC. */
export async function visitDataApi(
  visit: Visit,
  role: string,
  query: Query,
  clues: Clues,
): Promise<Outcome> {
  const { call, url } = visit;
  const [first, second] = url.pathname.split("/rest/v1/")[1].split("/");
  const isRpc = first === "rpc" && second !== undefined;
  const name = isRpc ? second : first;
  if (isRpc && name.startsWith("keygate_")) return keygateRpc(name);

  const real = await query();
  const given = isRpc ? argumentsOf(visit) : filtersOf(url);
  const testsCredential = given.some(([column, value]) =>
    // The public key has no `sub`, so a function that only decodes it looks for the user "undefined".
    value === "undefined" || visit.guesses.includes(value) ||
    visit.credentials.some((credential) => value.includes(credential)) ||
    isCredential(column) && !clues.quotes(value) &&
      // Outside OAuth, a state is a status or a place.
      (column !== "state" || /auth|state/.test(name))
  );
  const keepsCount = isRpc &&
    /\b(log|audit|rate|ratelimit|throttle)\b/.test(wordsOf(name)) &&
    !/^(get|list)/.test(name);
  const writes = isRpc ? real?.wrote || keepsCount : call.method in VERBS;
  const denied = role !== "service_role" &&
    [401, 403].includes(real?.reply.status ?? 0);
  const kind: Effect["kind"] = denied || testsCredential && !real?.wrote
    ? "check"
    : !writes
    ? "read"
    : isBookkeeping(name) || isRpc && isTest(name)
    ? "note"
    : "write";
  const schema = call.headers["content-profile"] ??
    call.headers["accept-profile"];
  const target = schema && schema !== "public" ? `${schema}.${name}` : name;
  const effect = isRpc
    ? {
      verb: real?.wrote ? "writes through the RPC" : "calls the RPC",
      target,
      role,
      kind,
    }
    : { verb: VERBS[call.method] ?? "reads", target, role, kind };

  const found = real && real.reply.status < 300 &&
    !/^(\[\]|null|)$/.test(real.reply.body);
  if (!visit.pretend || kind === "check" || found) {
    return {
      effect,
      reply: real?.reply ??
        (isRpc
          ? json(keepsCount ? pretendedResult(name, clues) : null)
          : rowsReply(visit, emptyTableRows(visit))),
    };
  }
  if (isRpc) return { effect, reply: json(pretendedResult(name, clues)) };
  const row = {
    ...madeUpRow(clues),
    ...Object.fromEntries(given),
    ...sentRows(visit)[0],
  };
  return { effect, reply: rowsReply(visit, [row]) };
}

/** Keygate's own counters say nothing of the function. They admit, except for an app key, of which there are none. */
function keygateRpc(name: string): Outcome {
  return { reply: json(name.includes("app_key") ? [] : 0) };
}

/** Whether an RPC's name says that it decides who may go on. */
function isTest(name: string): boolean {
  return /\b(verify|validate|authenticate|authorize|is|has|can|check)\b/.test(
    wordsOf(name),
  );
}

function pretendedResult(name: string, clues: Clues): unknown {
  if (isBookkeeping(name)) {
    return clues.properties.includes("allowed")
      ? { allowed: true }
      : !/limited|exceeded/.test(name);
  }
  return isTest(name) ? null : [madeUpRow(clues)];
}

function filtersOf(url: URL): [string, string][] {
  return [...url.searchParams].flatMap(
    ([column, filter]): [string, string][] => {
      if (column === "or" || column === "and") {
        return [...filter.matchAll(/(\w+)\.eq\.([^,)]*)/g)].map((
          [, name, value],
        ) => [name, value]);
      }
      const value = /^(?:eq|i?like)\.(.*)/s.exec(filter)?.[1];
      return value === undefined || /^(true|false)$/.test(value)
        ? []
        : [[column, value]];
    },
  );
}

function argumentsOf(visit: Visit): [string, string][] {
  return [
    ...visit.url.searchParams,
    ...Object.entries(sentRows(visit)[0] ?? {}),
  ]
    .flatMap(([name, value]) =>
      // A rate limit's key names the caller, and proves nothing of them.
      typeof value === "string" && !isBookkeeping(visit.url.pathname)
        ? [[name, value]]
        : []
    );
}

function sentRows({ call }: Visit): Record<string, unknown>[] {
  return [parseJson(call.body ?? "")].flat().filter(isRecord);
}

function emptyTableRows(visit: Visit): object[] {
  return visit.call.method === "POST"
    ? sentRows(visit).map((row) => ({ id: crypto.randomUUID(), ...row }))
    : [];
}

/** Rows in the form that the request asks for, as PostgREST gives them. */
function rowsReply(
  { call: { method, headers } }: Visit,
  rows: object[],
): Reply {
  const status = method === "POST" ? 201 : 200;
  const single = headers.accept?.includes("vnd.pgrst.object");
  if (single && rows.length !== 1) {
    return json({
      code: "PGRST116",
      details: `The result contains ${rows.length} rows`,
      hint: null,
      message: "Cannot coerce the result to a single JSON object",
    }, 406);
  }
  const reply = json(single ? rows[0] : rows, status);
  reply.headers["content-range"] = `*/${rows.length}`;
  const silent = method === "HEAD" ||
    method in VERBS && !headers.prefer?.includes("return=representation");
  return silent ? { ...reply, body: "" } : reply;
}
