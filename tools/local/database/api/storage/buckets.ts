import { bytesIn } from "../../buckets.ts";
import {
  asUuid,
  fieldsOf,
  isValidName,
  StorageRefusal,
  textIn,
  type Visit,
} from "./visit.ts";

/** A row of `storage.buckets`. It has more fields than are named here. */
interface Bucket {
  readonly public: boolean | null;
  readonly file_size_limit: number | null;
  readonly allowed_mime_types: string[] | null;
}

const BUCKETS = `
  select id, name, coalesce(owner::text, '') as owner, public, type, file_size_limit, allowed_mime_types, created_at, updated_at
  from storage.buckets`;

/** Storage's answer for a bucket that is missing, or hidden from the caller. */
export function noBucket(): StorageRefusal {
  return new StorageRefusal("NoSuchBucket", "Bucket not found");
}

/** The visit's bucket, by default whether or not the caller may see it. */
export async function findBucket(
  { sql, bucket }: Visit,
  query = sql.query,
): Promise<Bucket> {
  const { rows: [found] } = await query<Bucket>(`${BUCKETS} where id = $1`, [
    bucket,
  ]);
  if (!found) throw noBucket();
  return found;
}

/** `getBucket`. */
export function getBucket(visit: Visit): Promise<object> {
  return findBucket(visit, visit.asCaller);
}

/** `listBuckets`. */
export async function listBuckets(
  { asCaller, request }: Visit,
): Promise<object> {
  const query = new URL(request.url).searchParams;
  const { rows } = await asCaller(
    `${BUCKETS} where name ilike '%' || $1 || '%' order by name limit $2 offset $3`,
    [query.get("search") ?? "", query.get("limit"), query.get("offset")],
  );
  return rows;
}

/** `createBucket`. */
export async function createBucket(visit: Visit): Promise<object> {
  const fields = await fieldsOf(visit);
  const name = textIn(fields, "name");
  if (!isValidName(name) || /\/|^ | $|.{101}/.test(name)) {
    throw new StorageRefusal("InvalidBucketName", "Bucket name invalid");
  }
  await visit.asCaller(
    `insert into storage.buckets (id, name, owner, owner_id, public, file_size_limit, allowed_mime_types)
     values ($1, $2, ${asUuid("$3")}, $3, coalesce($4, false), $5, $6)`,
    [fields.id ?? name, name, visit.owner, ...optionsIn(fields)],
  );
  return { name };
}

/** `updateBucket`. What is left out stays, and a null lifts a limit. */
export async function updateBucket(visit: Visit): Promise<object> {
  const fields = await fieldsOf(visit);
  const { affectedRows } = await visit.asCaller(
    `update storage.buckets set public = coalesce($2, public), updated_at = now(),
       file_size_limit = case when $5 then $3 else file_size_limit end,
       allowed_mime_types = case when $6 then $4 else allowed_mime_types end
     where id = $1`,
    [
      visit.bucket,
      ...optionsIn(fields),
      "file_size_limit" in fields,
      "allowed_mime_types" in fields,
    ],
  );
  if (!affectedRows) throw noBucket();
  return { message: "Successfully updated" };
}

function optionsIn(fields: Record<string, unknown>): unknown[] {
  const { file_size_limit: limit = null, allowed_mime_types: types } = fields;
  const bytes = limit === null ? null : bytesIn(limit, 1000);
  if (bytes === undefined) {
    throw new StorageRefusal("InvalidRequest", "Invalid file size format");
  }
  return [fields.public ?? null, bytes, Array.isArray(types) ? types : null];
}

/** `emptyBucket`. The platform does it a little later. */
export async function emptyBucket(visit: Visit): Promise<object> {
  await getBucket(visit);
  await visit.asCaller("delete from storage.objects where bucket_id = $1", [
    visit.bucket,
  ]);
  return { message: "Successfully emptied" };
}

/** `deleteBucket`. */
export async function deleteBucket(
  { sql, asCaller, bucket }: Visit,
): Promise<object> {
  const { rows } = await sql.query(
    "select 1 from storage.objects where bucket_id = $1 limit 1",
    [bucket],
  );
  if (rows.length > 0) {
    throw new StorageRefusal(
      "ResourceNotEmpty",
      "The bucket you tried to delete is not empty",
    );
  }
  const { affectedRows } = await asCaller(
    "delete from storage.buckets where id = $1",
    [bucket],
  );
  if (!affectedRows) throw noBucket();
  return { message: "Successfully deleted" };
}
