import { Buffer } from "node:buffer";
import { hash, timingSafeEqual } from "node:crypto";
import { messageOf } from "../../../lib/command.ts";
import { ByteReader } from "../engine/frames.ts";
import { parse } from "../statements.ts";
import { encode, fatal, type Message, message, strings } from "./messages.ts";

/** What carries a connection's bytes. */
export interface Channel {
  readonly readable: AsyncIterable<Uint8Array>;
  write(bytes: Uint8Array): Promise<number>;
}

/** What runs a connection's statements. */
export interface Backend {
  /** Whether others wait for its transaction. Absent if nobody ever does. */
  readonly blocking?: boolean;
  /** The answers to some messages, the last of which asks for one. */
  send(batch: readonly Message[]): Promise<Message[]>;
  end?(): Promise<void>;
}

/** How long a transaction may stand idle while others wait. It may be waiting for one of them. */
const IDLE_SECONDS = 10;

const PROTOCOL_3 = 3;
const ENCRYPTION_REQUESTS = [80877103, 80877104];

const SERVER = {
  server_version: "17.5",
  server_encoding: "UTF8",
  client_encoding: "UTF8",
  DateStyle: "ISO, MDY",
  TimeZone: "UTC",
  integer_datetimes: "on",
  standard_conforming_strings: "on",
};

/** A fault that ends a connection, with its SQLSTATE. */
class Refusal extends Error {
  constructor(readonly code: string, message: string) {
    super(message);
  }
}

/** The server's side of Postgres's wire protocol, for one client. */
export class Connection {
  readonly #socket: Channel;
  readonly #bytes: ByteReader;

  constructor(socket: Channel) {
    this.#socket = socket;
    this.#bytes = new ByteReader(socket.readable);
  }

  /** With no `password`, any client is let in. */
  async serve(
    password: string | undefined,
    backendFor: (settings: [string, string][]) => Backend,
  ): Promise<void> {
    let client: Backend | undefined;
    try {
      client = backendFor(await this.#greet(password));
      await this.#relay(client);
    } catch (error) {
      await client?.end?.();
      const code = error instanceof Refusal ? error.code : "57P01";
      await this.#write([fatal(code, messageOf(error))]).catch(() => {});
    } finally {
      await client?.end?.();
    }
  }

  /** Signs the client in, and gives the settings that it asked for. */
  async #greet(password: string | undefined): Promise<[string, string][]> {
    let startup = await this.#body(10_000);
    while (
      startup.length === 4 &&
      ENCRYPTION_REQUESTS.includes(startup.readInt32BE())
    ) {
      await this.#socket.write(Buffer.from("N"));
      startup = await this.#body(10_000);
    }
    if (startup.length < 4 || startup.readInt16BE() !== PROTOCOL_3) {
      throw new Refusal(
        "0A000",
        "only protocol 3 is spoken here, and no query can be cancelled",
      );
    }
    const pairs = [
      ...startup.toString("utf8", 4).matchAll(/([^\0]+)\0([^\0]*)\0/g),
    ];
    const { user, database: _, options = "", ...asked } = Object.fromEntries(
      pairs.map(([, name, value]) => [name, value]),
    );
    if (password !== undefined) await this.#checkPassword(user, password);
    await this.#write([
      message("R", 0),
      ...Object.entries(SERVER).map((pair) => message("S", ...pair)),
      message("K", 1, 1),
      message("Z", Buffer.from("I")),
    ]);
    const flags = [...options.matchAll(/(?:-c\s*|--)([\w.]+)=(\S+)/g)];
    return [
      ...Object.entries(asked),
      ...flags.map(([, name, value]): [string, string] => [name, value]),
    ]
      .filter(([name]) => name !== "client_encoding");
  }

  async #checkPassword(user: string, password: string): Promise<void> {
    await this.#write([message("R", 3)]);
    const [given] = strings((await this.#read(10_000)).body, 1);
    const digest = (text: string): Buffer => hash("sha256", text, "buffer");
    if (
      !timingSafeEqual(digest(given), digest(password)) || user !== "postgres"
    ) {
      throw new Refusal(
        "28P01",
        "password authentication failed; use SUPABASE_DB_URL as it is",
      );
    }
  }

  async #relay(client: Backend): Promise<void> {
    let batch: Message[] = [];
    while (true) {
      const next = await this.#unlessIdle(client, this.#read());
      if (next.type === "X") return;
      // Postgres would end the session, which here is everybody's.
      if (!"QPBDECSH".includes(next.type)) {
        throw new Refusal("08P01", "unexpected message type");
      }
      if (next.type === "P" && copiesIn(strings(next.body, 2)[1])) {
        throw new Refusal(
          "0A000",
          "COPY FROM STDIN must be sent as a simple query here",
        );
      }
      batch.push(next);
      if (!"QSH".includes(next.type)) continue;
      if (next.type === "Q" && copiesIn(strings(next.body, 1)[0])) {
        batch = batch.concat(await this.#copiedRows(client));
      }
      const answers = await client.send(batch);
      await this.#unlessIdle(
        client,
        this.#write(answers.filter(({ type }) => type !== "G")),
      );
      batch = [];
    }
  }

  /**
   * PGlite cannot wait for input in the middle of a statement, so COPY's rows
   * are gathered first.
   */
  async #copiedRows(client: Backend): Promise<Message[]> {
    await this.#write([message("G", Buffer.alloc(3))]);
    const rows: Message[] = [];
    do rows.push(await this.#unlessIdle(client, this.#read())); while (
      "dHS".includes(rows[rows.length - 1].type)
    );
    if (!"cf".includes(rows[rows.length - 1].type)) {
      throw new Refusal("08P01", "unexpected message type");
    }
    return rows.filter(({ type }) => !"HS".includes(type));
  }

  #unlessIdle<Value>(client: Backend, work: Promise<Value>): Promise<Value> {
    if (client.blocking === undefined) return work;
    const { promise, resolve, reject } = Promise.withResolvers<Value>();
    const timer = setInterval(() => {
      if (!client.blocking) return;
      reject(
        new Refusal(
          "25P03",
          `this transaction stood idle for ${IDLE_SECONDS} s while others waited; the local database runs one at a time`,
        ),
      );
    }, IDLE_SECONDS * 1000);
    work.then(resolve, reject);
    return promise.finally(() => clearInterval(timer));
  }

  async #read(most = 2 ** 28): Promise<Message> {
    const type = (await this.#take(1)).toString("latin1");
    return { type, body: await this.#body(most) };
  }

  async #body(most: number): Promise<Buffer> {
    const size = (await this.#take(4)).readInt32BE() - 4;
    if (size < 0 || size > most) {
      throw new Refusal("08P01", "invalid message length");
    }
    return this.#take(size);
  }

  async #take(size: number): Promise<Buffer> {
    const bytes = await this.#bytes.take(size);
    if (!bytes) throw new Refusal("08006", "the client has gone");
    return bytes;
  }

  async #write(messages: readonly Message[]): Promise<void> {
    const bytes = encode(messages);
    for (let sent = 0; sent < bytes.length;) {
      sent += await this.#socket.write(bytes.subarray(sent));
    }
  }
}

/** Whether some SQL has a `COPY … FROM STDIN`. */
function copiesIn(sql = ""): boolean {
  const parsed = /\bstdin\b/i.test(sql) ? parse(sql) : "";
  return typeof parsed !== "string" &&
    (parsed.stmts ?? []).some(({ stmt }) =>
      stmt && "CopyStmt" in stmt && stmt.CopyStmt.is_from &&
      !stmt.CopyStmt.filename
    );
}
