import { isRecord } from "../../../shared/lib/values.ts";
import { messageOf } from "../../lib/command.ts";
import type { OwnFunctions, Target } from "../database/api/hooks.ts";
import type { Sql } from "../database/engine/mod.ts";
import type { Database } from "../database/mod.ts";
import type { Output } from "../output.ts";
import type { StoredKeys } from "./stored_keys.ts";

/** A row of `net.http_request_queue`. */
export interface Queued {
  readonly id: number;
  readonly method: string;
  readonly url: string;
  readonly headers: unknown;
  readonly body: string | null;
}

/** What became of a request: a function's answer, or why there is none. */
export type Delivery =
  | { function: string; status: number; headers: object; body: string }
  | { error: string };

/** How many requests are under way at a time, of those that were taken together. */
const AT_ONCE = 20;

/** Delivers what pg_net has queued, if it is aimed at one of the project's functions. */
export class Courier {
  /** Transactions take turns, so ids are in the order of their commits. */
  #lastTaken = 0;
  #awake = false;

  constructor(
    private readonly functions: OwnFunctions,
    private readonly stored: StoredKeys,
    private readonly output: Output,
  ) {}

  /** What a seed queues is not sent, or each start would mail all its users. */
  async passOverQueue(sql: Sql): Promise<void> {
    this.#lastTaken = 0;
    const { length } = await this.take(sql);
    if (length === 0) return;
    this.output.notice(
      `The requests that migrations and seeds queued (${length}) are not sent.`,
    );
  }

  /** Its turn comes when the present transaction has ended, so it sees only what was committed. */
  wake(database: Database): void {
    if (this.#awake) return;
    this.#awake = true;
    database.use((sql) => {
      this.#awake = false;
      return this.take(sql);
    }).then(
      (requests) => this.deliver(database, requests),
      // The database has stopped, and its queue is gone.
      () => this.#awake = false,
    );
  }

  /** The requests that nobody has taken yet. They stay in the queue, where tests read them. */
  async take(sql: Sql): Promise<Queued[]> {
    const { rows: [{ queue }] } = await sql.exec(
      "select to_regclass('net.http_request_queue') as queue",
    );
    if (!queue) return [];
    const { rows } = await sql.query<Queued>(
      `select id, method, url, headers, convert_from(body, 'UTF8') as body
       from net.http_request_queue where id > $1 order by id`,
      [this.#lastTaken],
    );
    this.#lastTaken = rows.at(-1)?.id ?? this.#lastTaken;
    return rows;
  }

  /** Sends requests, and notes each answer in `net._http_response`. */
  async deliver(database: Database, requests: Queued[]): Promise<Delivery[]> {
    const deliveries: Delivery[] = [];
    const waiting = requests.entries();
    await Promise.all(Array.from({ length: AT_ONCE }, async () => {
      for (const [index, request] of waiting) {
        const delivery = deliveries[index] = await this.#send(request);
        await database.postgres.query(
          `insert into net._http_response (id, status_code, content_type, headers, content, timed_out, error_msg)
           select $1, status, headers ->> 'content-type', headers, body, false, error
           from json_to_record($2) as delivery (status integer, headers jsonb, body text, error text)`,
          [request.id, delivery],
        ).catch(() => {
          // The database has stopped.
        });
      }
    }));
    return deliveries;
  }

  async #send(request: Queued): Promise<Delivery> {
    const target = this.functions.at(request.url);
    if (!target) {
      // The rest of a URL may be a secret.
      const host = URL.parse(request.url)?.host;
      const error = host
        ? `A request from the database to ${host} was not sent, since it names none of the project's functions.`
        : "A request from the database has no valid URL. Is a Vault secret or a setting missing?";
      this.output.notice(error);
      return { error };
    }
    try {
      return await this.#call(target, request);
    } catch (cause) {
      const error = `A request from the database failed: ${messageOf(cause)}`;
      target.log(error);
      return { error };
    }
  }

  async #call(target: Target, request: Queued): Promise<Delivery> {
    const { method, body } = request;
    const headers = new Headers();
    const given = isRecord(request.headers) ? request.headers : {};
    for (const [name, value] of Object.entries(given)) {
      if (value === null) continue;
      headers.append(name, this.stored.localize(String(value), this.output));
    }
    if (body !== null && !headers.has("content-type")) {
      headers.set("content-type", "application/json");
    }
    const response = await target.send({ method, headers, body });
    target.log(`A ${method} from the database got ${response.status}.`);
    return {
      function: target.slug,
      status: response.status,
      headers: Object.fromEntries(response.headers),
      // Postgres's text cannot hold a zero byte.
      body: (await response.text()).replaceAll("\0", ""),
    };
  }
}
