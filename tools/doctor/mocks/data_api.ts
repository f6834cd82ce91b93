import { unescape } from "node:querystring";
import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { madeUpRow } from "../hints/answers.ts";
import type { Reply } from "../sandbox/protocol.ts";
import { type Effect, type Handled, json, type Visit } from "./effects.ts";
import { isBookkeeping, isCredential, wordsOf } from "../words.ts";

/** The project's database. Undefined if it has none, or not what the request names. */
export type Query = () => Promise<{ reply: Reply; wrote: boolean } | undefined>;

const VERBS: Record<string, string> = {
  POST: "inserts into",
  PUT: "inserts into",
  PATCH: "updates",
  DELETE: "deletes from",
};

/** What Keygate's guard asks for itself: the rate limit admits, and there are no app keys. */
const GUARDS_OWN = new Map<string, unknown>([["keygate_rate_limit", 0], [
  "keygate_record_usage",
  null,
], ["keygate_check_app_key", { state: "unknown" }]]);

/** Answers a request for a table or an RPC. */
export async function visitDataApi(
  visit: Visit,
  role: string,
  query: Query,
  hints: SourceHints,
): Promise<Handled> {
  const { call: { headers }, url } = visit;
  const [table, rpc] = url.pathname.split("/rest/v1/")[1].split("/");
  if (GUARDS_OWN.has(rpc)) return { reply: json(GUARDS_OWN.get(rpc)) };

  const real = await query();
  const name = unescape(rpc ?? table);
  const { verb, kind, given, whenAbsent, pretended } =
    (rpc ? readRpc : readTable)(name, visit, hints, Boolean(real?.wrote));
  const denied = role !== "service_role" &&
    [401, 403].includes(real?.reply.status ?? 0);
  const isCheck = denied ||
    !real?.wrote &&
      given.some((pair) => testsCredential(pair, name, visit, hints));
  const forNobody = given.some(([, value]) => value === "undefined");
  const schema = headers["content-profile"] ?? headers["accept-profile"] ??
    "public";
  const target = schema === "public" ? name : `${schema}.${name}`;
  const found = real && real.reply.status < 300 &&
    !/^(\[\]|null|)$/.test(real.reply.body);
  return {
    effect: {
      verb,
      target,
      role,
      kind: isCheck ? "check" : kind,
      ...forNobody && { forNobody },
    },
    reply: visit.pretend && !isCheck && !forNobody && !found && pretended ||
      real?.reply ||
      whenAbsent,
  };
}

/** What a request asks for. */
interface Reading extends Pick<Effect, "verb" | "kind"> {
  /** The values that it looks for, by column or argument. */
  readonly given: [string, string][];
  /** The answer if no migration makes the table or RPC. */
  readonly whenAbsent: Reply;
  /** The answer if what it looks for were there. */
  readonly pretended?: Reply;
}

function readTable(name: string, visit: Visit, hints: SourceHints): Reading {
  const verb = VERBS[visit.call.method] ?? "reads";
  const given = filtersOf(visit.url);
  const whenAbsent = rowsReply(visit, emptyTableRows(visit));
  if (
    verb === "reads" &&
    /\b(rate|attempts|blocked|banned|blocklist|blacklist)\b/.test(wordsOf(name))
  ) {
    return { verb, kind: "note", given: [], whenAbsent };
  }
  const row = {
    ...madeUpRow(hints),
    ...Object.fromEntries(given),
    ...sentRows(visit)[0],
  };
  const kind = verb === "reads"
    ? "read"
    : isBookkeeping(name)
    ? "note"
    : "write";
  return { verb, kind, given, whenAbsent, pretended: rowsReply(visit, [row]) };
}

function readRpc(
  name: string,
  visit: Visit,
  hints: SourceHints,
  wrote: boolean,
): Reading {
  const verb = wrote ? "writes through the RPC" : "calls the RPC";
  if (
    /\b(log|audit|rate|ratelimit|throttle)\b/.test(wordsOf(name)) &&
    !/^(get|list)/.test(name)
  ) {
    const goOn = json(
      hints.properties.includes("allowed")
        ? { allowed: true }
        : !/limited|exceeded/.test(name),
    );
    // A rate limit's key names the caller, and proves nothing of them.
    return { verb, kind: "note", given: [], whenAbsent: goOn, pretended: goOn };
  }
  const kind = !wrote
    ? "read"
    : isBookkeeping(name) || isTest(name)
    ? "note"
    : "write";
  const pretended = isTest(name) ? undefined : json([madeUpRow(hints)]);
  return {
    verb,
    kind,
    given: argumentsOf(visit),
    whenAbsent: json(null),
    pretended,
  };
}

function testsCredential(
  [column, value]: [string, string],
  table: string,
  { guesses, credentials }: Visit,
  hints: SourceHints,
): boolean {
  if (guesses.includes(value)) return true;
  if (credentials.some((credential) => value.includes(credential))) return true;
  // Outside OAuth, a state is a status or a place.
  const isState = column === "state" && /auth|state/.test(table);
  return (isState || isCredential(column)) && !hints.quotes(value);
}

/** Whether an RPC's name says that it decides who may go on. */
function isTest(name: string): boolean {
  return /\b(verify|validate|authenticate|authorize|is|has|can|check)\b/.test(
    wordsOf(name),
  );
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
      typeof value === "string" ? [[name, value]] : []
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
