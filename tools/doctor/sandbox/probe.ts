// Runs in the sandbox: boots one function, and makes each call that the doctor
// sends. Like the rest of this folder it imports no package, since it runs
// under the function's import map.
import { AsyncLocalStorage } from "node:async_hooks";
import { Buffer, isUtf8 } from "node:buffer";
import { setImmediate } from "node:timers";
import { format } from "node:util";
import { bootFunction, type Serve } from "../../local/runtime/boot.ts";
import { hideFiles } from "../../local/runtime/no_files.ts";
import { makeUpEnvironment } from "./environment.ts";
import {
  type Bytes,
  type Call,
  type Job,
  lines,
  type News,
  type Observation,
  type Order,
  type Reply,
} from "./protocol.ts";
import { watchMarks } from "./watch_marks.ts";
import { watchRequests } from "./watch_request.ts";
import { watchSignatures } from "./watch_signatures.ts";
import { watchSockets } from "./watch_sockets.ts";

/** How long a call may be idle. */
const ANSWER_MS = 2_000;
/** How long to wait for the rest of a body, or for work that goes on after the answer. */
const AFTERWARDS_MS = 300;
/** The function's own pauses are this many times shorter. */
const HASTE = 50;
/** A function that polls or retries has shown what it does by then. One that closes an account may visit many tables. */
const MAX_FETCHES = { ofOnePath: 30, inAll: 150 };
const TICK_MS = 10;
const MAX_TEXT = 4_096;
const MAX_WHOLE = 65_536;

interface Running {
  readonly call: Call;
  readonly answer: Observation;
  readonly background: Promise<unknown>[];
  /** The paths that it has fetched. */
  readonly fetched: string[];
}

// These are taken before the function can replace them.
const { setTimeout: later, console: { log } } = globalThis;
const { parse, stringify } = JSON;
const { exit } = Deno;

const input = lines(Deno.stdin.readable);
const job: Job = parse((await input.next()).value ?? "");
const tell = (news: News): void =>
  log("%s", `\n${job.marker}${stringify(news)}`);

const replies = new Map<number, (reply: never) => void>();
const context = new AsyncLocalStorage<Running>();
let lastId = 0;
let running: Running | undefined;
let serve: Serve;

/** What one call left running must not be blamed on the next caller. */
const current = (): Running | undefined =>
  context.getStore() === running ? running : undefined;

/** Tells the doctor something to which it replies. */
function ask<Value>(news: (id: number) => News): Promise<Value> {
  return new Promise((resolve) => {
    replies.set(++lastId, resolve);
    tell(news(lastId));
  });
}

const madeUp = makeUpEnvironment(job);
watchRequests(current);
watchSignatures(current);
watchMarks(current);
// A pooled connection writes in the context of the call that opened it.
watchSockets(() => running?.answer, async (connection, sent) => {
  const bytes = {
    connection,
    data: sent && Buffer.from(sent).toString("base64"),
  };
  const { data } = await ask<Bytes>((id) => ({ type: "bytes", id, bytes }));
  return data === undefined ? undefined : Buffer.from(data, "base64");
});
addEventListener("keygate:missing", (event) => {
  if (running && event instanceof CustomEvent) {
    running.answer.missing = event.detail;
  }
});

function mayFetch({ fetched }: Running, url: string): boolean {
  // Other hosts count as one path, since a crawler finds ever new ones.
  const [path = ""] = /\/rest\/v1\/[^?]*/.exec(url) ?? [];
  return fetched.push(path) <= MAX_FETCHES.inAll &&
    fetched.filter((one) => one === path).length <= MAX_FETCHES.ofOnePath;
}

globalThis.fetch = async (resource, init) => {
  const request = new Request(resource, init);
  const { method, url } = request;
  const headers = Object.fromEntries(request.headers);
  const bytes = Buffer.from(await request.arrayBuffer());
  const body = bytes.toString(isUtf8(bytes) ? "utf8" : "latin1")
    .slice(0, 100_000);
  const own = current();
  if (context.getStore() && (!own || !mayFetch(own, url))) {
    throw new TypeError("The call is over.");
  }
  const reply = await ask<Reply>((id) => ({
    type: "fetch",
    id,
    call: { method, url, headers, body },
  }));
  return new Response(reply.body || null, reply);
};

/** The lengths of the pauses, as in `setTimeout(resolve, 5000)`, that a call has sat out. Later ones are skipped. */
const pauses = new Set<number>();

Object.assign(globalThis, {
  setTimeout(work: () => void, ms = 0, ...args: unknown[]): unknown {
    if (!context.getStore() || ms < HASTE) {
      return later(() => Reflect.apply(work, undefined, args), ms);
    }
    const isPause = String(work).includes("[native code]");
    // A time-out must not fire sooner just because the doctor is slow to reply.
    const timer = setInterval(() => {
      if (replies.size > 0) return;
      clearInterval(timer);
      if (isPause && current()?.answer.status === 0) pauses.add(ms);
      Reflect.apply(work, undefined, args);
    }, isPause && pauses.has(ms) ? 1 : ms / HASTE);
    return timer;
  },
});

for (const level of ["log", "info", "debug", "warn", "error"] as const) {
  console[level] = (...args) => {
    const answer = current()?.answer;
    if (!answer || level !== "warn" && level !== "error") return;
    const said = args.map((arg) => arg instanceof Error ? arg.message : arg);
    answer.complaints = `${answer.complaints}${format(...said)}\n`.slice(
      0,
      MAX_TEXT,
    );
  };
}

hideFiles();

// An old supabase-js does not tell its Auth client that it was given the caller's token. With the
// newest release of that client, `getUser()` then asks nobody, though a function that was deployed
// earlier works. This makes every client ask.
Object.defineProperty(Object.prototype, "hasCustomAuthorizationHeader", {
  get: () => true,
  set(): void {},
});

const describe = (error: unknown): string =>
  error instanceof Error ? `${error.name}: ${error.message}` : format(error);

/**
 * Whether the work ended before the function had been idle for that long. Ticks
 * are counted, and not the clock's time, so that neither a busy machine nor a
 * slow reply from the doctor uses it up.
 */
function within(ms: number, work: Promise<unknown>): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  let left = ms;
  const timer = setInterval(() => {
    left = replies.size > 0 ? ms : left - TICK_MS;
    if (left <= 0) resolve(false);
  }, TICK_MS);
  work.then(() => resolve(true), () => resolve(true));
  return promise.finally(() => clearInterval(timer));
}

async function respond({ call, answer }: Running): Promise<void> {
  try {
    const response = await serve(new Request(call.url, call));
    answer.status = response.status;
    answer.headers = Object.fromEntries(response.headers);
    await within(AFTERWARDS_MS, readStart(response, answer));
  } catch (error) {
    answer.whole = describe(error);
  }
  answer.whole = answer.whole.slice(0, MAX_WHOLE);
  answer.text = answer.whole.slice(0, MAX_TEXT);
}

async function readStart(
  response: Response,
  answer: Observation,
): Promise<void> {
  const decoder = new TextDecoder();
  const isFile = /pdf|zip|octet-stream|officedocument/.test(
    answer.headers["content-type"] ?? "",
  );
  for await (const chunk of response.body ?? []) {
    const part = chunk.subarray(0, MAX_WHOLE);
    answer.whole += isFile
      ? Buffer.from(part).toString("latin1")
      : decoder.decode(part, { stream: true });
    if (answer.whole.length >= MAX_WHOLE) return;
  }
}

async function run(call: Call): Promise<Observation> {
  const answer: Observation = {
    status: 0,
    headers: {},
    text: "",
    whole: "",
    complaints: "",
    timedOut: false,
    asked: { fields: [], query: [], headers: [], whole: [] },
    readCredentials: false,
    signed: false,
    digests: [],
    sockets: [],
    sent: "",
    turns: [],
    madeUp,
  };
  const own = running = { call, answer, background: [], fetched: [] };
  answer.timedOut = !await within(ANSWER_MS, context.run(own, respond, own));
  await within(AFTERWARDS_MS, Promise.allSettled(own.background));
  // Work that nobody awaits is work all the same.
  for (let seen = -1; seen !== lastId || replies.size > 0;) {
    seen = lastId;
    await new Promise((resolve) =>
      replies.size > 0 ? later(resolve, 1) : setImmediate(resolve)
    );
  }
  running = undefined;
  return answer;
}

let stray: unknown;
for (const type of ["unhandledrejection", "error"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    stray ??= Reflect.get(event, "reason") ?? Reflect.get(event, "error");
  });
}

bootFunction(job.entrypoint, {
  waitUntil: (work) => void current()?.background.push(Promise.resolve(work)),
}).then((booted) => {
  serve = booted;
  tell({ type: "booted" });
}, (error) => tell({ type: "failed", message: describe(stray ?? error) }));

for await (const line of input) {
  const order: Order = parse(line);
  if (order.type === "call") {
    run(order.call).then((answer) => tell({ type: "answer", answer }));
  } else {
    replies.get(order.id)?.(order.reply as never);
    replies.delete(order.id);
  }
}
exit(0);
