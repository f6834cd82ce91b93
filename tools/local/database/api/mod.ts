import { App } from "npm:@supabase/lite@0.11.0";
import { messageOf } from "../../../lib/command.ts";
import type { Settings } from "../../../project/config.ts";
import { quietly } from "./quietly.ts";
import { fileSizeLimit } from "../buckets.ts";
import { type Engine, type Sql, SqlError } from "../engine/mod.ts";
import { RESET_SETTINGS, type StandAside, type Tenant } from "../session.ts";
import type { ApiSettings } from "../settings.ts";
import { answerAuth } from "./auth.ts";
import type { AuthSettings } from "./auth_settings.ts";
import { liteConnection } from "./connection.ts";
import { answerData, failedData } from "./data.ts";
import type { Exchange } from "./exchange.ts";
import { keepingMailer, type Mail } from "./mail.ts";
import { answerStorage } from "./storage/mod.ts";

/**
 * Answers a request on an engine that is held for it. `nested` says that it
 * runs in a scratch's savepoint `request`, and then nobody can stand aside.
 */
export type Responder = (
  engine: Engine,
  nested?: boolean,
  standAside?: StandAside,
) => Promise<Response>;

/** The Data API, Auth and Storage. */
export interface Api extends Tenant {
  /**
   * `hold` gets an engine once the request's body has arrived, so that a slow
   * client holds nobody up.
   */
  fetch(
    request: Request,
    hold: (respond: Responder) => Promise<Response>,
  ): Promise<Response>;
}

/** Changes whenever the schema does. Reading the schema itself takes most of a second. */
const SCHEMA_VERSION = `
  select count(*) || ' ' || sum(xmin::text::bigint) as version from (${
  ["class", "attribute", "proc", "constraint", "rewrite", "namespace"]
    .map((name) => `select xmin from pg_catalog.pg_${name}`).join(" union all ")
}) as catalog`;

/** Puts `@supabase/lite` in front of a database. Each request is one transaction. */
export function createApi(
  settings: Settings,
  api: ApiSettings,
  auth: AuthSettings,
  jwtSecret: string,
): Api {
  let engine: Engine;
  let fault: SqlError | undefined;
  let stale = true;
  let known: { engine?: Engine; version?: unknown } = {};
  const noting = (error: unknown): never => {
    if (error instanceof SqlError) fault ??= error;
    throw error;
  };
  const sql: Sql = {
    query: <Row>(text: string, params?: readonly unknown[]) =>
      engine.query<Row>(text, params).catch(noting),
    exec: <Row>(text: string) => engine.exec<Row>(text).catch(noting),
  };
  const connection = liteConnection(sql);
  const sizeLimit = fileSizeLimit(settings);
  const app = new App({
    connection,
    // As on the platform, an update or a delete needs a filter.
    api: {
      schemas: [...api.schemas],
      max_rows: api.maxRows,
      pg_safe_update: true,
    },
    auth: { ...auth.forLite, enabled: true, jwt_secret: jwtSecret },
    options: { server: { apiKeys: false } },
  });
  let mail: Mail[] = [];
  app._mailer = keepingMailer((one) => mail.push(one));
  const secret = new TextEncoder().encode(jwtSecret);

  async function answer(
    request: Request,
    nested = false,
    standAside?: StandAside,
  ): Promise<Response> {
    const [, service] = new URL(request.url).pathname.split("/");
    const isData = service === "rest";
    if (stale && isData) {
      const { rows: [{ version }] } = await engine.exec(SCHEMA_VERSION);
      if (version !== known.version || engine !== known.engine) {
        await engine.learnTypes();
        await connection.introspect();
      }
      [stale, known] = [false, { engine, version }];
    }
    const exchange: Exchange = {
      request,
      sql,
      secret,
      // Lite prints every SQL error, with its stack, before it answers with it.
      lite: (request) => quietly(() => app.fetch(request)),
      fault: () => fault,
      async outside(work) {
        if (!standAside) throw new Error("A scratch calls no HTTP hook");
        if (fault) throw fault;
        await engine.exec(`commit; ${RESET_SETTINGS}`);
        const result = work();
        engine = await standAside(result);
        [fault, mail] = [undefined, exchange.mail];
        await engine.exec("begin");
        return result;
      },
      mail: mail = [],
      newcomers: [],
    };
    fault = undefined;
    if (!nested) await engine.exec("begin");
    // What is undone takes its settings with it.
    const undo = nested ? "rollback to request" : "rollback";
    try {
      const response = isData
        ? await answerData(exchange, api)
        : service === "auth"
        ? await answerAuth(exchange, auth)
        : await answerStorage(exchange, sizeLimit);
      // Auth writes on some refusals too, as when it ends a session whose token was used twice.
      const keep = !fault && (response.status < 400 || service === "auth");
      // A read makes the transaction read-only, and only its end undoes that.
      const isRead = nested && isData &&
        ["GET", "HEAD"].includes(request.method);
      await engine.exec(
        keep && !isRead ? `${nested ? "" : "commit;"} ${RESET_SETTINGS}` : undo,
      );
      return response;
    } catch (error) {
      await engine.exec(undo);
      if (isData && error instanceof SqlError) return failedData(error);
      throw error;
    }
  }

  return {
    async fetch(request, hold) {
      const { url, method, headers } = request;
      if (!/^\/(rest|auth|storage)\/v1(\/|$)/.test(new URL(url).pathname)) {
        return Response.json({ message: "No such route" }, { status: 404 });
      }
      const body = request.body && await request.bytes();
      try {
        return await hold((held, nested, standAside) => {
          engine = held;
          return answer(
            new Request(url, { method, headers, body }),
            nested,
            standAside,
          );
        });
      } catch (error) {
        return Response.json({ message: messageOf(error) }, { status: 503 });
      }
    },
    // Whoever had the session before may have changed the schema.
    enter() {
      stale = true;
      return Promise.resolve();
    },
  };
}
