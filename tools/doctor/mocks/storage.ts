import { unescape } from "node:querystring";
import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Reply } from "../sandbox/protocol.ts";
import type { Population } from "../users/mod.ts";
import { FILES } from "../users/ties.ts";
import { effectOf } from "./access.ts";
import type { Backend } from "./backend.ts";
import { landingsOf } from "./data_api.ts";
import { type Handled, json, type Visit } from "./effects.ts";
import { MADE_UP } from "./made_up_rows.ts";

const ROUTE =
  /^(?:object|render\/image)\/(?:(list(?:-v2)?|sign|upload\/sign|info|public|authenticated|move|copy)(?:\/|$))?([^/]*)\/?(.*)/;

/** Answers from the project's Storage. A bucket that it does not make is taken to be empty. */
export async function visitStorage(
  visit: Visit,
  role: string,
  backend: Backend,
  hints: SourceHints,
): Promise<Handled> {
  const { call: { method, body }, url, pretend, staging } = visit;
  const path = url.pathname.split("/storage/v1/")[1];
  const [, route = "", inPath, file] = ROUTE.exec(unescape(path)) ?? [];
  const parsed = parseJson(body ?? "");
  const sent = isRecord(parsed) && (route || !file) ? parsed : {};
  const bucket = inPath || String(sent.bucketId ?? "");
  const reads = ["GET", "HEAD"].includes(method) || /^(list|sign)/.test(route);
  const { population } = await backend.open() ?? {};
  const exists = population?.schema.buckets.some(({ id }) => id === bucket);
  const served = population && exists
    ? await backend.serve(
      staging && reads ? withTheirFile(visit, file, population) : visit,
      role,
    )
    : undefined;
  const isThere = served && served.reply.status < 400 &&
    served.reply.body !== "[]";
  const name = [
    file || [],
    sent.prefixes,
    sent.paths,
    sent.sourceKey,
    sent.destinationKey,
  ].flat().filter(Boolean);
  const isUpload = !reads && method !== "DELETE" && route !== "move";
  const effect = effectOf(
    {
      verb: reads
        ? "reads"
        : method === "DELETE"
        ? "deletes from"
        : "writes to",
      target: bucket ? `the bucket ${bucket}` : "Storage",
      role,
      action: reads ? "read" : isUpload && !served?.altered ? "add" : "alter",
      altered: served?.altered ?? true,
      outcome: !served ? "untried" : isThere ? "found" : "empty",
      landings: landingsOf(
        { bucket_id: bucket, name, folder: sent.prefix || null },
        "storage.objects",
        "filter",
      ),
    },
    visit,
    hints,
  );
  if (served && (isThere || staging || !pretend)) {
    const isFile = method === "GET" && ["", "authenticated"].includes(route);
    return { effect, reply: served.reply, isFile };
  }

  const link = `/${path}?token=${MADE_UP}`;
  const reply: Reply = route.startsWith("list") && pretend
    ? json([{ id: MADE_UP, name: `${MADE_UP}.png` }])
    : method === "DELETE" || route.startsWith("list") ||
        path === "bucket" && reads
    ? json([])
    : reads && !pretend
    ? json({
      statusCode: "404",
      error: "not_found",
      message: "Object not found",
    }, 400)
    : json(
      Array.isArray(sent.paths)
        ? [{ signedURL: link }]
        : { Key: path, signedURL: link, url: link },
    );
  return { effect, reply };
}

/** A private value in the other user's row, such as a URL, may be what names their file. */
function withTheirFile(
  visit: Visit,
  file: string | undefined,
  { judge, reach: { rows } }: Population,
): Visit {
  if (!file || file.includes(rows.people.caller.id)) return visit;
  const isTheirs = judge.hidden.caller.some(({ row, text }) =>
    row.table !== FILES && file.endsWith(text)
  );
  if (!isTheirs) return visit;
  const url = unescape(visit.url.href).replace(file, rows.pathOf("other"));
  return { ...visit, url: new URL(url), call: { ...visit.call, url } };
}
