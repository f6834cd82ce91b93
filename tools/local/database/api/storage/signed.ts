import { type JWTPayload, jwtVerify, SignJWT } from "npm:jose@6.3.1";
import { messageOf } from "../../../../lib/command.ts";
import { findFile, serve } from "./read.ts";
import { fieldsOf, namesIn, StorageRefusal, type Visit } from "./visit.ts";
import { asksUpsert, tryUpload, upload } from "./write.ts";

type Scope = "download" | "upload";

const UPLOAD_SECONDS = 2 * 3600;

/** A token opens one file, for one purpose. */
function tokenFor(
  { bucket, name, secret }: Visit,
  claims: JWTPayload & { scope: Scope },
  seconds: number,
): Promise<string> {
  return new SignJWT({ ...claims, url: `${bucket}/${name}` })
    .setProtectedHeader({ alg: "HS256" }).setIssuedAt()
    .setExpirationTime(Math.floor(Date.now() / 1000) + seconds).sign(secret);
}

async function verifiedToken(
  { request, bucket, name, secret }: Visit,
  scope: Scope,
): Promise<JWTPayload> {
  const token = new URL(request.url).searchParams.get("token") ?? "";
  const { payload } = await jwtVerify(token, secret).catch((error) => {
    throw new StorageRefusal("InvalidJWT", messageOf(error));
  });
  if (payload.scope === scope && payload.url === `${bucket}/${name}`) {
    return payload;
  }
  throw new StorageRefusal("InvalidSignature", "Invalid signature");
}

async function downloadUrl(visit: Visit, expiresIn: unknown): Promise<string> {
  const seconds = Number(expiresIn);
  if (!Number.isSafeInteger(seconds) || seconds < 1) {
    throw new StorageRefusal("InvalidRequest", "body/expiresIn must be >= 1");
  }
  const token = await tokenFor(visit, { scope: "download" }, seconds);
  return `/object/sign/${visit.bucket}/${visit.name}?token=${token}`;
}

/** `createSignedUrl`. */
export async function signOne(visit: Visit): Promise<object> {
  const { expiresIn } = await fieldsOf(visit);
  await findFile(visit);
  return { signedURL: await downloadUrl(visit, expiresIn) };
}

/** `createSignedUrls`. */
export async function signMany(visit: Visit): Promise<object> {
  const fields = await fieldsOf(visit);
  const paths = namesIn(fields, "paths");
  const { rows } = await visit.asCaller<{ name: string }>(
    "select name from storage.objects where bucket_id = $1 and name = any ($2)",
    [visit.bucket, paths],
  );
  const visible = new Set(rows.map(({ name }) => name));
  const error =
    "Either the object does not exist or you do not have access to it";
  return Promise.all(paths.map(async (path) =>
    visible.has(path)
      ? {
        error: null,
        path,
        signedURL: await downloadUrl(
          { ...visit, name: path },
          fields.expiresIn,
        ),
      }
      : { error, path, signedURL: null }
  ));
}

/** A signed URL. */
export async function downloadSigned(visit: Visit): Promise<Response> {
  await verifiedToken(visit, "download");
  return serve(visit, await findFile(visit, visit.sql.query));
}

/** `createSignedUploadUrl`. The policies are asked now, and not at the upload. */
export async function signUpload(visit: Visit): Promise<object> {
  const { bucket, name, owner } = visit;
  const upsert = asksUpsert(visit);
  await tryUpload(visit, upsert);
  const token = await tokenFor(
    visit,
    { scope: "upload", owner, upsert },
    UPLOAD_SECONDS,
  );
  return { url: `/object/upload/sign/${bucket}/${name}?token=${token}`, token };
}

/** `uploadToSignedUrl`. */
export async function uploadSigned(visit: Visit): Promise<object> {
  const { owner, upsert } = await verifiedToken(visit, "upload");
  return upload({
    ...visit,
    owner: typeof owner === "string" ? owner : null,
    asCaller: visit.sql.query,
  }, upsert === true);
}
