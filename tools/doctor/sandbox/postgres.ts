import { Buffer } from "node:buffer";
import type { Statement } from "./protocol.ts";

const TEXT_TYPE = 25;
const SSL_REQUEST = 80877103;

/**
 * The server's side of Postgres's wire protocol, for a database with no rows. The real one is not
 * used, since a direct connection could commit, and so change what the next call finds.
 * Returns a function that takes what the client sent and gives what to send back.
 */
export function emptyPostgres(
  see: (statement: Statement) => void,
): (bytes: Uint8Array) => Buffer {
  const prepared = new Map<string, string>();
  let pending = Buffer.alloc(0);
  let started = false;
  let status = "I";
  const ready = (): Buffer => message("Z", status);

  function run(sql: string, values: string[]): void {
    if (/^\s*(begin|start transaction)\b/i.test(sql)) status = "T";
    if (/^\s*(commit|end|rollback(?!\s+to))\b/i.test(sql)) status = "I";
    see({ sql, values });
  }

  function answer(type: string, body: Buffer): Buffer[] {
    const [first, second] = body.toString().split("\0");
    switch (type) {
      case "Q":
        run(first, []);
        return [message("C", "SELECT 0\0"), ready()];
      case "P":
        prepared.set(first, second);
        return [message("1")];
      case "B":
        run(prepared.get(second) ?? "", boundValues(body));
        return [message("2")];
      case "D":
        return first.startsWith("S")
          ? [parameters(prepared.get(first.slice(1)) ?? ""), message("n")]
          : [message("n")];
      case "E":
        return [message("C", "SELECT 0\0")];
      case "C":
        return [message("3")];
      case "S":
        return [ready()];
      default:
        return [];
    }
  }

  return (bytes) => {
    pending = Buffer.concat([pending, bytes]);
    const out: Buffer[] = [];
    // Until the session has started, a message has no type in front of its length.
    for (let skip; pending.length >= (skip = started ? 1 : 0) + 4;) {
      const end = skip + Math.max(4, pending.readInt32BE(skip));
      if (pending.length < end) break;
      const body = pending.subarray(skip + 4, end);
      if (started) out.push(...answer(String.fromCharCode(pending[0]), body));
      else if (body.readInt32BE() === SSL_REQUEST) out.push(Buffer.from("N"));
      else {
        started = true;
        out.push(message("R", "\0\0\0\0"), ready());
      }
      pending = pending.subarray(end);
    }
    return Buffer.concat(out);
  };
}

function message(type: string, body: string | Buffer = ""): Buffer {
  const bytes = Buffer.concat([Buffer.from(`${type}....`), Buffer.from(body)]);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

function parameters(sql: string): Buffer {
  const numbers = [...sql.matchAll(/\$(\d+)/g)].map(([, n]) => Number(n));
  const count = Math.max(0, ...numbers);
  const body = Buffer.alloc(2 + 4 * count);
  body.writeUInt16BE(count);
  for (let i = 0; i < count; i++) body.writeInt32BE(TEXT_TYPE, 2 + 4 * i);
  return message("t", body);
}

function boundValues(body: Buffer): string[] {
  let at = body.indexOf(0, body.indexOf(0) + 1) + 1;
  at += 2 + 2 * body.readUInt16BE(at);
  const length = body.readUInt16BE(at);
  at += 2;
  return Array.from({ length }, () => {
    const start = at + 4;
    at = start + Math.max(0, body.readInt32BE(at));
    return body.toString("utf8", start, at);
  });
}
