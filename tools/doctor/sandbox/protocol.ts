// What the doctor and a sandbox say to each other, as one line of JSON for each message.
import type { Stock } from "./variables.ts";

/** The first message: which function to boot. */
export interface Job {
  readonly entrypoint: string;
  /** Starts each of the sandbox's lines, apart from whatever the function prints. */
  readonly marker: string;
  /** What the platform would set. */
  readonly variables: Record<string, string>;
  /** The names in the source that may be variables. */
  readonly names: readonly string[];
  readonly stock: Stock;
}

/** The global function through which marked code passes a place's number and a value. */
export const HOOK = "__keygateMark";

/** A marked place, and how its value came out. */
export type Turn = readonly [mark: number, outcome: boolean];

/** A request, in either direction. */
export interface Call {
  readonly method: string;
  readonly url: string;
  readonly headers: Record<string, string>;
  readonly body?: string;
  /** The conditions that are to come out in this way, whatever they say. */
  readonly forced?: readonly Turn[];
}

/** The answer to a request that the function made. */
export interface Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string;
}

/** What the function looked for in a request and did not find. */
export interface Asked {
  /** Each as a path into the body. */
  readonly fields: string[][];
  readonly query: string[];
  readonly headers: string[];
  /** The objects of which it took every field, each as its place and its path. */
  readonly whole: [place: "body" | "query", ...path: string[]][];
  /** How it tried to read the body, if it did. */
  body?: "text" | "json" | "form";
}

/** How a call ended, and what was seen in the sandbox on the way. */
export interface Observation {
  /** 0 if the function threw or did not answer. */
  status: number;
  headers: Record<string, string>;
  /** The start of the body, or what it threw. */
  text: string;
  /** The same, but up to 64 KB of it. */
  whole: string;
  /** What it logged as a warning or an error. */
  complaints: string;
  timedOut: boolean;
  readonly asked: Asked;
  /** If not, every caller would have got this answer. */
  readCredentials: boolean;
  /** Whether it computed an HMAC, or found a signature wrong. */
  signed: boolean;
  /** The first few HMACs that it computed. */
  readonly digests: { text: string; hex: string }[];
  /** An import that it used, of which no copy could be had. */
  missing?: string;
  /** The hosts that it tried to reach in other ways than `fetch`. */
  readonly sockets: string[];
  /** What it tried to send there. */
  sent: string;
  /** The marked places that it passed, each once for each outcome. */
  readonly turns: Turn[];
  /** The made-up variables that it has read so far. */
  madeUp: Record<string, string>;
}

/** What goes either way on a connection to Postgres, in base64. With no `data`, it has ended. */
export interface Bytes {
  readonly connection: number;
  readonly data?: string;
}

/** From the doctor. */
export type Order =
  | { readonly type: "call"; readonly call: Call }
  | {
    readonly type: "reply";
    readonly id: number;
    readonly reply: Reply | Bytes;
  };

/** From the sandbox. */
export type News =
  | { readonly type: "booted" }
  | { readonly type: "failed"; readonly message: string }
  | { readonly type: "fetch"; readonly id: number; readonly call: Call }
  | { readonly type: "bytes"; readonly id: number; readonly bytes: Bytes }
  | { readonly type: "answer"; readonly answer: Observation };

/**
 * The header by which the sandbox knows the doctor's request, also in a copy.
 * The gateway sets one too.
 */
export const REQUEST_ID = "sb-request-id";

/** The lines of a stream. */
export async function* lines(
  stream: ReadableStream<Uint8Array>,
): AsyncGenerator<string, undefined> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of stream) {
    const parts = decoder.decode(chunk, { stream: true }).split("\n");
    parts[0] = rest + parts[0];
    rest = parts.pop() ?? "";
    yield* parts;
  }
}
