import { messageOf } from "../../../../lib/command.ts";
import { SqlError } from "../../engine/mod.ts";
import { actAs, bearerClaims, type Exchange } from "../exchange.ts";
import * as buckets from "./buckets.ts";
import * as read from "./read.ts";
import * as signed from "./signed.ts";
import { StorageRefusal, type Visit } from "./visit.ts";
import * as write from "./write.ts";

/**
 * The methods and path; the name that `storage.operation()` gives a policy; what
 * answers; and whether the token may be absent, or is not looked at.
 */
type Route = readonly [
  route: string,
  operation: string,
  answer: (visit: Visit) => Promise<object>,
  token?: "optional" | "ignored",
];

/** The first that fits is taken. An image is served as it is, whatever the transformation. */
// deno-fmt-ignore
const ROUTES: readonly Route[] = [
  ["GET /bucket", "storage.bucket.list", buckets.listBuckets],
  ["POST /bucket", "storage.bucket.create", buckets.createBucket],
  ["GET /bucket/:bucket", "storage.bucket.get", buckets.getBucket],
  ["PUT /bucket/:bucket", "storage.bucket.update", buckets.updateBucket],
  ["DELETE /bucket/:bucket", "storage.bucket.delete", buckets.deleteBucket],
  ["POST /bucket/:bucket/empty", "storage.bucket.empty", buckets.emptyBucket],
  ["POST /object/list/:bucket", "storage.object.list", read.list],
  ["POST /object/list-v2/:bucket", "storage.object.list_v2", read.listPage],
  ["POST /object/move", "storage.object.move", write.move],
  ["POST /object/copy", "storage.object.copy", write.copy],
  ["POST /object/sign/:bucket", "storage.object.sign_many", signed.signMany],
  ["POST /object/sign/:file", "storage.object.sign", signed.signOne],
  ["POST /object/upload/sign/:file", "storage.object.sign_upload_url", signed.signUpload],
  ["PUT /object/upload/sign/:file", "storage.object.upload_signed", signed.uploadSigned, "ignored"],
  ["(GET|HEAD) /(object|render/image)/sign/:file", "storage.object.get_signed", signed.downloadSigned, "ignored"],
  ["(GET|HEAD) /(object|render/image)/public/:file", "storage.object.get_public", read.download, "ignored"],
  ["GET /object/info/public/:file", "storage.object.info_public", read.describe, "ignored"],
  ["GET /object/info(/authenticated)?/:file", "object.get_authenticated_info", read.describe, "optional"],
  ["GET /(object|render/image)/authenticated/:file", "storage.object.get_authenticated", read.download],
  ["HEAD /object(/authenticated)?/:file", "object.head_authenticated_info", read.download, "optional"],
  ["GET /object/:file", "storage.object.get_authenticated", read.download, "optional"],
  ["POST /object/:file", "storage.object.upload", write.upload],
  ["PUT /object/:file", "storage.object.upload_update", write.upload],
  ["DELETE /object/:bucket", "storage.object.delete_many", write.removeMany],
  ["DELETE /object/:file", "storage.object.delete", write.removeOne],
];

const PATTERNS = ROUTES.map(([route]) =>
  new RegExp(
    `^${
      route.replace(":file", ":bucket/(?<name>.+)")
        .replace(":bucket", "(?<bucket>[^/]+)")
    }/?$`,
  )
);

/** Answers `/storage/v1` under the project's policies. `sizeLimit` is that of any one file. */
export async function answerStorage(
  exchange: Exchange,
  sizeLimit: number,
): Promise<Response> {
  const { method, url } = exchange.request;
  const line = `${method} ${new URL(url).pathname.slice("/storage/v1".length)}`;
  const index = PATTERNS.findIndex((pattern) => pattern.test(line));
  if (index < 0) {
    const message = `The local Storage has no route ${line}`;
    return Response.json({ statusCode: "404", error: "Not Found", message }, {
      status: 404,
    });
  }
  const { bucket = "", name = "" } = PATTERNS[index].exec(line)?.groups ?? {};
  const [, , answer] = ROUTES[index];
  try {
    const result = await answer({
      ...await callerOf(exchange, ROUTES[index]),
      bucket: decodeURIComponent(bucket),
      name: decodeURIComponent(name),
      sizeLimit,
    });
    return result instanceof Response ? result : Response.json(result);
  } catch (error) {
    return refusalFor(error, line).toResponse();
  }
}

async function callerOf(
  exchange: Exchange,
  [, operation, , token]: Route,
): Promise<Omit<Visit, "bucket" | "name" | "sizeLimit">> {
  const { request, sql, secret } = exchange;
  const claims = token === "ignored"
    ? undefined
    : await bearerClaims(exchange).catch((error) => {
      if (token) return undefined;
      throw new StorageRefusal("AccessDenied", messageOf(error));
    });
  if (!claims && !token) {
    throw new StorageRefusal(
      "InvalidRequest",
      "headers must have required property 'authorization'",
    );
  }
  const role = String(claims?.role ?? "anon");
  const allowed = await actAs(exchange, { ...claims, role }, {
    "storage.operation": operation,
    search_path: "storage, public, extensions",
  });
  if (!allowed) {
    throw new StorageRefusal(
      "AccessDenied",
      `permission denied to set role "${role}"`,
    );
  }
  await sql.exec("set local role none");
  return {
    ...{ request, sql, secret },
    owner: claims?.sub ?? null,
    authenticated: claims !== undefined,
    async asCaller<Row>(text: string, params?: readonly unknown[]) {
      await sql.query("select pg_catalog.set_config('role', $1, true)", [role]);
      const result = await sql.query<Row>(text, params);
      await sql.exec("set local role none");
      return result;
    },
  };
}

function refusalFor(error: unknown, line: string): StorageRefusal {
  if (error instanceof StorageRefusal) return error;
  if (error instanceof URIError) {
    return new StorageRefusal("InvalidKey", "The path is badly encoded");
  }
  if (!(error instanceof SqlError)) throw error;
  const { code = "", message } = error;
  if (code === "42501") {
    return new StorageRefusal(
      "AccessDenied",
      message.replace(/(row-level security policy).*/, "$1"),
    );
  }
  if (code === "23505") {
    return new StorageRefusal(
      line.startsWith("POST /bucket")
        ? "BucketAlreadyExists"
        : "KeyAlreadyExists",
      "The resource already exists",
    );
  }
  if (message.includes("objects_bucket_id_fkey")) return buckets.noBucket();
  return new StorageRefusal(
    code.startsWith("22") ? "InvalidRequest" : "DatabaseError",
    message,
  );
}
