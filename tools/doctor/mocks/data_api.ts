import { unescape } from "node:querystring";
import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Reply } from "../sandbox/protocol.ts";
import { soundsLike } from "../words.ts";
import { type Access, effectOf } from "./access.ts";
import { type Backend, isUnrelated, type Served } from "./backend.ts";
import { type Handled, json, type Landing, type Visit } from "./effects.ts";
import { filtersOf } from "./filters.ts";
import { madeUpFor, settingsFor } from "./made_up_rows.ts";
import { ageRows, giveComparedValues, meetFilters } from "./row_states.ts";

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
  backend: Backend,
  hints: SourceHints,
): Promise<Handled> {
  const { call: { headers }, url, pretend, staging } = visit;
  const [table, rpc] = url.pathname.split("/rest/v1/")[1].split("/");
  if (GUARDS_OWN.has(rpc)) return { reply: json(GUARDS_OWN.get(rpc)) };
  const schema = headers["content-profile"] ?? headers["accept-profile"] ??
    "public";
  const name = unescape(rpc ?? table);
  const { served, whenAbsent, pretended, ...reading } =
    await (rpc ? serveRpc : serveTable)({
      visit,
      role,
      backend,
      hints,
      schema,
      name,
    });

  const { population } = await backend.open() ?? {};
  const unseeded = staging?.due ||
    (population?.unseeded.has(`${schema}.${name}`) ?? true);
  // Such a query is more often broken than mended in the dashboard, so no finding rests on its rows.
  const isBroken = isUnrelated(served?.reply.body ?? "", population);
  const outcome = isBroken ? "untried" : outcomeOf(served, role);
  const effect = effectOf(
    {
      ...reading,
      role,
      syntax: {
        select: url.searchParams.get("select") ?? "",
        or: url.searchParams.getAll("or").join(),
      },
      target: schema === "public" ? name : `${schema}.${name}`,
      outcome: outcome === "empty" && unseeded ? "untried" : outcome,
    },
    visit,
    hints,
  );
  const picks = reading.landings.flatMap(({ value, use }) =>
    use === "write" ? [] : value
  );
  // To make up the caller's role or membership would let them past a sound check.
  const mayBeCheck = reading.action === "read" &&
    picks.includes(backend.cast.user.id) &&
    (picks.length > 1 || soundsLike("privileged", name));
  const isSetting = role === "service_role" && reading.action === "read" &&
    soundsLike("settings", name) && picks.length > 0 &&
    picks.every(hints.quotes);
  // The test with two users makes up a row only where there can be no real one, and a setting that is asked for by name.
  const makesUp = pretend && effect.kind !== "check" && outcome !== "found" &&
    (!staging ||
      (effect.outcome === "untried" || isSetting) && !staging.asSeeded) &&
    !picks.includes("undefined") && !(staging && (mayBeCheck || isBroken));
  return {
    effect: { ...effect, isBroken },
    reply: makesUp && await pretended() || served?.reply || whenAbsent,
  };
}

/** A request, and the table or routine that it names. */
interface Asking {
  readonly visit: Visit;
  readonly role: string;
  readonly backend: Backend;
  readonly hints: SourceHints;
  readonly schema: string;
  readonly name: string;
}

interface Reading
  extends
    Pick<Access, "verb" | "action" | "altered" | "landings" | "arranged"> {
  readonly served: Served | undefined;
  /** The answer if no migration makes the table or RPC. */
  readonly whenAbsent: Reply;
  /** The answer if what it looks for were there. */
  readonly pretended: () => Promise<Reply | undefined>;
}

async function serveTable(asking: Asking): Promise<Reading> {
  const { visit, role, backend, hints, schema, name } = asking;
  const { call: { method, headers }, url, staging } = visit;
  const table = `${schema}.${name}`;
  const verb = VERBS[method] ?? "reads";
  const filters = filtersOf(url, schema, name);
  const isUpsert = method === "PUT" ||
    headers.prefer?.includes("merge-duplicates");
  const isLimit = verb === "reads" && soundsLike("limit", name);
  const mayArrange = staging && role === "service_role" && !isLimit;
  if (mayArrange && staging.variant > 0 && verb === "reads") {
    const embedded =
      url.searchParams.get("select")?.match(/\w+(?=(!\w+)*\()/g) ?? [];
    for (const one of [name, ...embedded]) {
      await giveComparedValues(
        backend,
        `${schema}.${one}`,
        staging.variant,
        hints,
      );
    }
  }
  let served = await backend.serve(visit, role);
  const arranged = mayArrange && !staging.asSeeded &&
    outcomeOf(served, role) === "empty" &&
    await meetFilters(backend, filters, visit, hints);
  if (arranged) served = await backend.serve(visit, role);

  const picks = filters.filter(({ operator }) =>
    /^(eq|in|i?like|cs|ov)$/.test(operator)
  )
    .flatMap(({ table, column, values }) =>
      values.filter((value) => !/^(true|false)$/.test(value)).map((
        value,
      ): Landing => ({ table, column, value, use: "filter" }))
    );
  const written = sentRows(visit).slice(0, 5).flatMap((row) =>
    landingsOf(row, table, "write")
  );
  return {
    verb,
    served,
    arranged,
    action: verb === "reads"
      ? "read"
      : method === "POST" && !(isUpsert && served?.altered)
      ? "add"
      : "alter",
    altered: served?.altered ??
      !filters.some(({ operator }) => /^(eq|lte?)$/.test(operator)),
    landings: [...picks, ...written],
    whenAbsent: rowsReply(visit, emptyTableRows(visit)),
    pretended: async () =>
      isLimit ? undefined : await madeUpReply(asking, picks),
  };
}

/** The answer of a table that has what a request picks, or has taken what it writes. */
async function madeUpReply(
  asking: Asking,
  picks: readonly Landing[],
): Promise<Reply> {
  const { visit, hints, name } = asking;
  const selected =
    visit.url.searchParams.get("select")?.match(/\w+(?![\w(!:])/g) ?? [];
  const row = {
    ...await madeUpFor(asking, picks, selected),
    ...Object.fromEntries(picks.map(({ column, value }) => [column, value])),
    ...sentRows(visit)[0],
  };
  return rowsReply(
    visit,
    soundsLike("settings", name) && picks.length > 0
      ? settingsFor(picks, row, hints)
      : [row],
  );
}

async function serveRpc(asking: Asking): Promise<Reading> {
  const { visit, role, backend, hints, schema, name } = asking;
  let served = await backend.serve(visit, role);
  const given = {
    ...Object.fromEntries(visit.url.searchParams),
    ...sentRows(visit)[0],
  };
  const isJob = visit.staging && role === "service_role" &&
    Object.values(given).every((value) => typeof value !== "string");
  if (
    isJob && served?.wrote === false &&
    await ageRows(backend, `${schema}.${name}`)
  ) served = await backend.serve(visit, role);
  const landings = landingsOf(given, `${schema}.${name}`, "argument");
  const goOn = soundsLike("limit", name)
    ? json(
      hints.properties.includes("allowed")
        ? { allowed: true }
        : !soundsLike("overLimit", name),
    )
    : undefined;
  return {
    verb: served?.wrote ? "writes through the RPC" : "calls the RPC",
    served,
    action: served?.altered ? "alter" : served?.wrote ? "add" : "read",
    altered: served?.altered ?? false,
    landings,
    whenAbsent: goOn ?? json(null),
    // One that decides who may go on is never made to say yes.
    pretended: async () =>
      goOn ??
        (soundsLike("test", name)
          ? undefined
          : json([await madeUpFor(asking, landings)])),
  };
}

function outcomeOf(
  served: Served | undefined,
  role: string,
): Access["outcome"] {
  if (!served) return "untried";
  const { wrote, reply: { status, body, headers } } = served;
  if (role !== "service_role" && [401, 403].includes(status)) return "denied";
  // 406 is for a single row that is not there.
  if (status >= 400) return status === 406 ? "empty" : "failed";
  const isCounted = /\/[1-9]/.test(headers["content-range"] ?? "");
  return wrote || isCounted || !/^(\[\]|null|)$/.test(body) ? "found" : "empty";
}

/** The values of a row or of a routine's arguments, and the items of those that are lists. */
export function landingsOf(
  row: Record<string, unknown>,
  table: string,
  use: Landing["use"],
): Landing[] {
  return Object.entries(row).flatMap(([column, values]) =>
    [values].flat().slice(0, 5).filter((value) => value !== null).map((
      value,
    ) => ({
      table,
      column,
      use,
      value: isRecord(value) ? JSON.stringify(value) : String(value),
    }))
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
