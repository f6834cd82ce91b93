import { Buffer } from "node:buffer";
import { readdirSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { lookup } from "npm:mrmime@2.0.1";
import { UserError } from "../../lib/command.ts";
import { section, type Settings } from "../../project/config.ts";
import { configuredPath, type Project } from "../../project/mod.ts";
import { flag, withoutUnset } from "../../project/settings.ts";
import type { Sql } from "./engine/mod.ts";
import { list } from "./settings.ts";

/** What a file holds. */
export interface Content {
  readonly bytes: Uint8Array;
  readonly type?: string;
  readonly cacheControl?: string;
  readonly userMetadata?: unknown;
}

/** A file, and its place in Storage. */
export interface NewFile extends Content {
  readonly bucket: string;
  readonly name: string;
  /** A user's id. */
  readonly owner?: string | null;
}

/** A bucket of `[storage.buckets]`. */
interface ConfiguredBucket {
  readonly id: string;
  readonly isPublic: boolean | null;
  readonly sizeLimit: number | null;
  readonly types: string[] | null;
  /** The folder that holds its first files. */
  readonly folder: string | undefined;
}

/**
 * Stores a file past all policies and limits, in the place of any of that name.
 * A missing bucket is made, as a private one. Gives the file's id.
 */
export async function putFile(sql: Sql, file: NewFile): Promise<string> {
  const { rows: [{ id }] } = await sql.query<{ id: string }>(
    "select keygate_local.put_file($1, $2, decode($3, 'base64'), $4, $5, $6, $7) as id",
    [
      file.bucket,
      file.name,
      Buffer.from(file.bytes).toString("base64"),
      file.owner ?? null,
      file.type || "application/octet-stream",
      file.cacheControl ?? "no-cache",
      file.userMetadata ?? {},
    ],
  );
  return id;
}

/** Reads a size such as `50MiB`. A kilobyte has 1024 bytes for the CLI, and 1000 for Storage. */
export function bytesIn(size: unknown, kilo: number): number | undefined {
  const [, count, unit] = /^(\d+(?:\.\d+)?) ?([kmgt]?)i?b?$/
    .exec(String(size).toLowerCase()) ?? [];
  if (count === undefined) return undefined;
  return Math.floor(Number(count) * kilo ** " kmgt".indexOf(unit || " "));
}

function sizeIn(table: Settings): number | null {
  const { file_size_limit: limit } = withoutUnset(table);
  const bytes = limit === undefined ? null : bytesIn(limit, 1024);
  if (bytes !== undefined) return bytes;
  throw new UserError(
    'In the config file, file_size_limit must be a size, such as "50MiB".',
  );
}

/** The size of the largest file that a project takes, in bytes. */
export function fileSizeLimit(settings: Settings): number {
  return sizeIn(section(settings, "storage")) || 50 * 1024 ** 2;
}

/** Reads `[storage.buckets]`. */
export function configuredBuckets(project: Project): ConfiguredBucket[] {
  const buckets = section(section(project.settings, "storage"), "buckets");
  return Object.keys(buckets).map((id) => {
    const bucket = withoutUnset(section(buckets, id));
    return {
      id,
      isPublic: "public" in bucket ? flag(bucket, "public") : null,
      sizeLimit: sizeIn(bucket),
      types: list(bucket, "allowed_mime_types") ?? null,
      folder: configuredPath(project.folder, bucket.objects_path),
    };
  });
}

/** As in the CLI, this comes after the project's SQL, and what the config says wins. */
export async function addBuckets(
  sql: Sql,
  buckets: readonly ConfiguredBucket[],
  withFiles: boolean,
): Promise<void> {
  // A project's triggers may count on an owner, and these files have none.
  await sql.exec("set session_replication_role = replica");
  for (const { id, isPublic, sizeLimit, types, folder } of buckets) {
    await sql.query(
      "insert into storage.buckets (id, name) values ($1, $1) on conflict do nothing",
      [id],
    );
    await sql.query(
      `update storage.buckets set public = coalesce($2, public), file_size_limit = coalesce($3, file_size_limit),
         allowed_mime_types = coalesce($4, allowed_mime_types) where name = $1`,
      [id, isPublic, sizeLimit, types],
    );
    if (!withFiles || !folder) continue;
    for (const path of filesBelow(folder)) {
      await putFile(sql, {
        bucket: id,
        name: relative(folder, path).replaceAll("\\", "/"),
        bytes: Deno.readFileSync(path),
        type: lookup(path),
      });
    }
  }
  await sql.exec("reset session_replication_role");
}

/** Git keeps no empty folder, so a missing one is no fault. Links are not followed. */
function filesBelow(folder: string): string[] {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory()
      ? filesBelow(path)
      : entry.isFile()
      ? [path]
      : [];
  });
}
