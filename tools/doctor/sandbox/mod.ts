import { stripVTControlCharacters } from "node:util";
import { openRelay, type Venue } from "../../local/database/port/relay.ts";
import { ALLOW_READABLE, type Prepared } from "../../local/runtime/prepare.ts";
import {
  type Call,
  type Job,
  lines,
  type News,
  type Observation,
  type Order,
  type Reply,
} from "./protocol.ts";

/** How long a sandbox may stay silent. Only a function in an endless loop needs this. */
const SILENCE_MS = 45_000;

/** Stands for everything outside the sandbox. */
export type Outside = (call: Call) => Promise<Reply>;

/** One booted function. */
export interface Sandbox extends AsyncDisposable {
  /** One at a time only. Throws if the process has ended. Without `sql`, Postgres has no rows. */
  call(call: Call, outside: Outside, sql?: Venue): Promise<Observation>;
}

/**
 * Boots a function in a process that cannot use the network, write, start another, or read any of
 * the user's variables or files but its own code. Throws if it will not boot.
 */
export async function startSandbox(
  { entrypoint, args, env }: Prepared,
  settings: Omit<Job, "entrypoint" | "marker">,
  whileBooting: Outside,
): Promise<Sandbox> {
  const child = new Deno.Command(Deno.execPath(), {
    args: [
      "run",
      ...args,
      "--allow-env",
      // Packages ask what they run on as they load.
      "--allow-sys=osRelease,cpus,uid,gid,hostname,systemMemoryInfo",
      ALLOW_READABLE,
      // The platform's own limit.
      "--v8-flags=--max-old-space-size=256",
      import.meta.resolve("./probe.ts"),
    ],
    clearEnv: true,
    env,
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const marker = crypto.randomUUID();
  const output = lines(child.stdout);
  const lastError = errorIn(child.stderr);
  const writer = child.stdin.getWriter();
  const relay = openRelay();
  let stuck = false;

  // If it has died, its own error says more than the broken pipe.
  const send = (message: Job | Order): Promise<void> =>
    writer.write(new TextEncoder().encode(`${JSON.stringify(message)}\n`))
      .catch(() => {});

  function kill(): void {
    try {
      // A function in an endless loop would never see a gentler signal.
      child.kill("SIGKILL");
    } catch { /* It has ended already. */ }
  }

  async function next(outside: Outside, sql?: Venue): Promise<News> {
    const watch = (): ReturnType<typeof setTimeout> =>
      setTimeout(() => (stuck = true, kill()), SILENCE_MS);
    let timer = watch();
    try {
      for (let line; (line = (await output.next()).value) !== undefined;) {
        if (!line.startsWith(marker)) continue;
        const news: News = JSON.parse(line.slice(marker.length));
        if (news.type !== "fetch" && news.type !== "bytes") return news;
        clearTimeout(timer);
        await send({
          type: "reply",
          id: news.id,
          reply: news.type === "fetch" ? await outside(news.call) : {
            ...news.bytes,
            data: await relay(news.bytes.connection, news.bytes.data, sql),
          },
        });
        timer = watch();
      }
    } finally {
      clearTimeout(timer);
    }
    throw new Error(
      stuck
        ? "It did not finish in time."
        : await lastError ?? "It exited before it answered.",
    );
  }

  async function stop(): Promise<void> {
    kill();
    await Promise.allSettled([
      child.status,
      lastError,
      writer.close(),
      output.return(undefined),
    ]);
  }

  try {
    await send({ ...settings, entrypoint, marker });
    const news = await next(whileBooting);
    if (news.type === "failed") throw new Error(news.message);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    async call(call, outside, sql): Promise<Observation> {
      await send({ type: "call", call });
      const news = await next(outside, sql);
      if (news.type !== "answer") throw new Error("It answered out of turn.");
      return news.answer;
    },
    [Symbol.asyncDispose]: stop,
  };
}

async function errorIn(
  stderr: ReadableStream<Uint8Array>,
): Promise<string | undefined> {
  let error;
  for await (const line of lines(stderr)) {
    error = /^error: (.*)/.exec(stripVTControlCharacters(line))?.[1] ?? error;
  }
  return error;
}
