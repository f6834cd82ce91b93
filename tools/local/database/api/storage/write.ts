import { Buffer } from "node:buffer";
import { type Content, putFile } from "../../buckets.ts";
import { findBucket } from "./buckets.ts";
import { contentOf, findFile, noFile } from "./read.ts";
import {
  asUuid,
  fieldsOf,
  isValidName,
  namesIn,
  StorageRefusal,
  textIn,
  type Visit,
} from "./visit.ts";

/** Whether the request asks to replace a file that is there. */
export function asksUpsert({ request }: Visit): boolean {
  return request.headers.get("x-upsert") === "true";
}

function checkName(name: string): void {
  if (isValidName(name)) return;
  throw new StorageRefusal("InvalidKey", `Invalid key: ${name}`);
}

/**
 * Asks the policies as Storage does: the row is written as the caller, and that
 * is undone. So a new file takes `insert`, and an upsert `select` and `update` too.
 */
export async function tryUpload(
  visit: Visit,
  upsert: boolean,
  content?: Content,
): Promise<void> {
  checkName(visit.name);
  await visit.sql.exec("savepoint trial");
  await visit.asCaller(
    `insert into storage.objects (bucket_id, name, owner, owner_id, metadata, user_metadata, version)
     values ($1, $2, ${asUuid("$3")}, $3, $4, $5, '1') ${
      upsert
        ? `on conflict (bucket_id, name) do update set owner = excluded.owner, owner_id = excluded.owner_id,
             metadata = excluded.metadata, user_metadata = excluded.user_metadata returning *`
        : ""
    }`,
    [
      visit.bucket,
      visit.name,
      visit.owner,
      { mimetype: content?.type, contentLength: content?.bytes.length },
      content?.userMetadata ?? null,
    ],
  );
  await visit.sql.exec("rollback to trial; release trial");
}

/** `upload` and `update`. */
export async function upload(
  visit: Visit,
  upsert = visit.request.method === "PUT" || asksUpsert(visit),
): Promise<object> {
  const { file_size_limit, allowed_mime_types } = await findBucket(visit);
  const content = await uploaded(visit.request);
  const { type, bytes } = content;
  const allowed = allowed_mime_types ?? [];
  if (
    allowed.length > 0 && !allowed.includes(type) &&
    !allowed.includes(type.replace(/\/.*/, "/*")) &&
    !visit.name.endsWith(".emptyFolderPlaceholder")
  ) {
    throw new StorageRefusal(
      "InvalidMimeType",
      `mime type ${type} is not supported`,
    );
  }
  if (bytes.length > Math.min(visit.sizeLimit, file_size_limit || Infinity)) {
    throw new StorageRefusal(
      "EntityTooLarge",
      "The object exceeded the maximum allowed size",
    );
  }
  return store(visit, upsert, content);
}

async function store(
  visit: Visit,
  upsert: boolean,
  content: Content,
): Promise<object> {
  const { sql, bucket, name, owner } = visit;
  await tryUpload(visit, upsert, content);
  const Id = await putFile(sql, { bucket, name, owner, ...content });
  return { Id, Key: `${bucket}/${name}` };
}

/** The file in a request: its whole body, or the first file of a form. */
async function uploaded(request: Request): Promise<Required<Content>> {
  const { headers } = request;
  const type = headers.get("content-type") || "application/octet-stream";
  if (!type.startsWith("multipart/form-data")) {
    return {
      bytes: await request.bytes(),
      type,
      cacheControl: headers.get("cache-control") ?? "no-cache",
      userMetadata: jsonIn(
        Buffer.from(headers.get("x-metadata") ?? "", "base64").toString(),
      ),
    };
  }
  const form = await formOf(request);
  const file = [...form.values()].find((value) => value instanceof File);
  if (!file) throw new StorageRefusal("InvalidRequest", "No content provided");
  const seconds = form.get("cacheControl");
  return {
    bytes: await file.bytes(),
    type: String(form.get("contentType") || file.type).split(";")[0],
    cacheControl: seconds ? `max-age=${seconds}` : "no-cache",
    userMetadata: jsonIn(String(form.get("metadata") ?? "")),
  };
}

/** The client gives its file's field an empty name, and Deno's parser drops such a field. */
async function formOf(request: Request): Promise<FormData> {
  const body = Buffer.from(await request.arrayBuffer());
  const nameless = '; name=""';
  const place = body.indexOf(nameless);
  const parts = place < 0 ? [body] : [
    body.subarray(0, place),
    '; name="file"',
    body.subarray(place + nameless.length),
  ];
  return await new Response(new Blob(parts), { headers: request.headers })
    .formData().catch(() => new FormData());
}

function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return {};
  }
}

/** The visit as if it named the source, and as if it named the destination. */
async function ends(visit: Visit): Promise<[Visit, Visit]> {
  const fields = await fieldsOf(visit);
  const bucket = textIn(fields, "bucketId");
  const destination = {
    ...visit,
    bucket: String(fields.destinationBucket || bucket),
    name: textIn(fields, "destinationKey"),
  };
  checkName(destination.name);
  return [{ ...visit, bucket, name: textIn(fields, "sourceKey") }, destination];
}

/** `copy`. */
export async function copy(visit: Visit): Promise<object> {
  const [from, to] = await ends(visit);
  const file = await findFile(from);
  return store(to, asksUpsert(visit), {
    bytes: await contentOf(visit, file),
    type: file.metadata?.mimetype,
    cacheControl: file.metadata?.cacheControl,
    userMetadata: file.user_metadata,
  });
}

/** `move`. Whoever moves a file becomes its owner. */
export async function move(visit: Visit): Promise<object> {
  const [from, to] = await ends(visit);
  const { affectedRows } = await visit.asCaller(
    `update storage.objects set bucket_id = $3, name = $4, updated_at = now(),
       owner = coalesce(${
      asUuid("$5")
    }, owner), owner_id = coalesce($5, owner_id)
     where bucket_id = $1 and name = $2`,
    [from.bucket, from.name, to.bucket, to.name, visit.owner],
  );
  if (!affectedRows) throw noFile();
  return { message: "Successfully moved" };
}

/** `remove`. It passes over the files that the caller may not delete. */
export async function removeMany(visit: Visit): Promise<object> {
  return remove(visit, namesIn(await fieldsOf(visit), "prefixes"));
}

/** A `DELETE` of one file's own URL. */
export async function removeOne(visit: Visit): Promise<object> {
  await findFile(visit, visit.sql.query);
  if ((await remove(visit, [visit.name])).length === 0) {
    throw new StorageRefusal("AccessDenied", "Access denied");
  }
  return { message: "Successfully deleted" };
}

async function remove(visit: Visit, names: string[]): Promise<object[]> {
  const { rows } = await visit.asCaller(
    "delete from storage.objects where bucket_id = $1 and name = any ($2) returning *",
    [visit.bucket, names],
  );
  return rows;
}
