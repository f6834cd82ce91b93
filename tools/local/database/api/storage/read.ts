import { Buffer } from "node:buffer";
import { isRecord } from "../../../../../shared/lib/values.ts";
import { findBucket, noBucket } from "./buckets.ts";
import { fieldsOf, StorageRefusal, type Visit } from "./visit.ts";

/** A row of `storage.objects`. */
export interface StoredFile {
  readonly id: string;
  readonly name: string;
  readonly bucket_id: string;
  readonly version: string | null;
  readonly created_at: string;
  readonly updated_at: string;
  readonly last_accessed_at: string;
  readonly user_metadata: unknown;
  readonly metadata: {
    readonly size?: number;
    readonly mimetype?: string;
    readonly cacheControl?: string;
    readonly eTag?: string;
  } | null;
}

/** Storage's answer for a file that is missing, or hidden from the caller. */
export function noFile(): StorageRefusal {
  return new StorageRefusal("NoSuchKey", "Object not found");
}

/** The visit's file, by default only if the caller may see it. */
export async function findFile(
  { bucket, name, asCaller }: Visit,
  query = asCaller,
): Promise<StoredFile> {
  const { rows: [file] } = await query<StoredFile>(
    "select * from storage.objects where bucket_id = $1 and name = $2",
    [bucket, name],
  );
  if (!file) throw noFile();
  return file;
}

/** No policy applies to reading a file of a public bucket by its name. */
async function readableFile(visit: Visit): Promise<StoredFile> {
  if ((await findBucket(visit)).public) return findFile(visit, visit.sql.query);
  if (!visit.authenticated) throw noBucket();
  return findFile(visit);
}

/** A file's bytes. A row that SQL inserted has none, as on the platform. */
export async function contentOf(
  { sql }: Visit,
  { id }: StoredFile,
): Promise<Uint8Array<ArrayBuffer>> {
  const { rows: [row] } = await sql.query<{ content: string }>(
    "select encode(content, 'base64') as content from keygate_local.files where id = $1",
    [id],
  );
  if (!row) throw noFile();
  return new Uint8Array(Buffer.from(row.content, "base64"));
}

/** Answers with a file that the caller has been found to have a right to. */
export async function serve(visit: Visit, file: StoredFile): Promise<Response> {
  const { request } = visit;
  const content = await contentOf(visit, file);
  const headers = new Headers({
    "content-type": file.metadata?.mimetype ?? "application/octet-stream",
    "content-length": String(content.length),
    "cache-control": file.metadata?.cacheControl ?? "no-cache",
    "last-modified": new Date(file.updated_at).toUTCString(),
    etag: file.metadata?.eTag ?? "",
  });
  const saveAs = new URL(request.url).searchParams.get("download");
  if (saveAs !== null) {
    const named = saveAs && ` filename=${encodeURIComponent(saveAs)};`;
    headers.set("content-disposition", `attachment;${named}`);
  }
  return new Response(request.method === "HEAD" ? null : content, { headers });
}

/** `download`, and a public URL. */
export async function download(visit: Visit): Promise<Response> {
  return serve(visit, await readableFile(visit));
}

/** `info` and `exists`. */
export async function describe(visit: Visit): Promise<object> {
  const { id, name, version, bucket_id, created_at, metadata, ...file } =
    await readableFile(visit);
  return {
    ...{ id, name, version, bucket_id, created_at },
    size: metadata?.size ?? null,
    content_type: metadata?.mimetype ?? null,
    cache_control: metadata?.cacheControl ?? null,
    etag: metadata?.eTag ?? null,
    metadata: file.user_metadata,
    last_modified: file.updated_at,
  };
}

/** `list`: what lies directly in one folder, in either case of its name. */
export async function list(visit: Visit): Promise<object> {
  const fields = await fieldsOf(visit);
  const folder = String(fields.prefix ?? "").replace(/[^/]$/, "$&/");
  const { limit = 100, offset = 0, search = "", sortBy } = fields;
  const { column = "name", order } = isRecord(sortBy) ? sortBy : {};
  if (!/^(name|(created|updated|last_accessed)_at)$/.test(String(column))) {
    throw new StorageRefusal("InvalidRequest", "body/sortBy has a bad column");
  }
  const { rows } = await visit.asCaller(
    `with below as (
       select *, substr(name, length($2) + 1) as rest from storage.objects
       where bucket_id = $1 and starts_with(lower(name), lower($2 || $3))
     ), entries as (
       select rest as name, id, updated_at, created_at, last_accessed_at, metadata from below where rest !~ '/'
       union select split_part(rest, '/', 1), null, null, null, null, null from below where rest ~ '/'
     )
     select * from entries
     order by ${column === "name" ? "lower(name)" : column}
       ${/^desc$/i.test(String(order)) ? "desc" : "asc"} nulls first, name
     limit $4 offset $5`,
    [visit.bucket, folder, search ?? "", limit, offset],
  );
  return rows;
}

/** `listV2`, which is always in the order of names here. */
export async function listPage(visit: Visit): Promise<object> {
  const { prefix, cursor, with_delimiter, ...fields } = await fieldsOf(visit);
  const limit = Math.min(Number(fields.limit) || 1000, 1000);
  const { rows } = await visit.asCaller<{ id: string | null; name: string }>(
    `with below as (
       select *, case when $3 then substring(substr(name, length($2) + 1) from '^[^/]*/') end as folder
       from storage.objects where bucket_id = $1 and starts_with(name, $2)
     ), entries as (
       select name, id, updated_at, created_at, last_accessed_at, metadata from below where folder is null
       union select $2 || folder, null, null, null, null, null from below where folder is not null
     )
     select * from entries where name collate "C" > $4 order by name collate "C" limit $5`,
    [
      visit.bucket,
      prefix ?? "",
      with_delimiter === true,
      Buffer.from(String(cursor ?? ""), "base64").toString(),
      limit + 1,
    ],
  );
  const page = rows.slice(0, limit);
  const hasNext = rows.length > limit;
  return {
    hasNext,
    ...hasNext &&
      { nextCursor: Buffer.from(rows[limit - 1].name).toString("base64") },
    folders: page.filter(({ id }) => id === null),
    objects: page.filter(({ id }) => id !== null),
  };
}
