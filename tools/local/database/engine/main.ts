// The process in which Postgres runs. It answers one call at a time, from stdin to stdout.
import { Script } from "node:vm";
import { messages, PGlite, protocol } from "npm:@electric-sql/pglite@0.4.5";
import { extensions } from "./extensions.ts";
import { readFrames, toFrame } from "./frames.ts";
import {
  type Call,
  type CallReply,
  type Count,
  type Fault,
  type Start,
  TIMED_OUT,
} from "./protocol.ts";
import { asParameter, parsers, serializers } from "./values.ts";

/** The parts of PGlite's WebAssembly module that are used here. */
interface Internals {
  ___stack_pointer: WebAssembly.Global;
  _PostgresMainLoopOnce(): void;
  FS: {
    writeFile(path: string, text: string): void;
    analyzePath(path: string): { exists: boolean };
    unlink(path: string): void;
  };
}

/** The status with which PGlite leaves the main loop when Postgres raises an ordinary error. */
const RAISED = 100;

/**
 * The stand-in for pg_net writes this file, in PGlite's own memory. To ask with
 * a query after each transaction would disturb the session of its client.
 */
const QUEUED = "/tmp/queued";

let postgres: PGlite;
let patience = 1;

async function start(
  { cluster, extensionFiles, postgis, statementSeconds }: Start,
): Promise<void> {
  postgres = await PGlite.create({
    loadDataDir: cluster && new Blob([cluster]),
    extensions: await extensions(postgis),
    parsers,
    serializers,
    startParams: [
      ...PGlite.defaultStartParams,
      ...["-c", 'search_path="$user",public,extensions'],
      ...["-c", "timezone=UTC"],
      // The data folder is in memory already, so a large cache would hold it twice.
      ...["-c", "shared_buffers=16MB"],
      // Nothing is ever recovered, so the less that is logged the better.
      ...["-c", "full_page_writes=off"],
    ],
  });
  const internals = postgres.Module as unknown as Internals;
  for (const [name, text] of Object.entries(extensionFiles)) {
    internals.FS.writeFile(`/pglite/share/postgresql/extension/${name}`, text);
  }
  superviseMainLoop(internals);
  limitTime(statementSeconds);
  // From here on the project's SQL runs, and the process has no permission at all.
  Deno.permissions.revokeSync({ name: "read" });
}

function superviseMainLoop(internals: Internals): void {
  const loopOnce = internals._PostgresMainLoopOnce;
  internals._PostgresMainLoopOnce = () => {
    const stack = internals.___stack_pointer.value;
    try {
      loopOnce();
    } catch (error) {
      // PGlite would swallow a crash, and carry on as if the statement had run.
      if ((error as { status?: number }).status !== RAISED) Deno.exit(1);
      // It also leaks stack with each error, until after a few thousand nothing runs.
      internals.___stack_pointer.value = stack;
      throw error;
    }
  };
}

/** Postgres has no timers here, so `statement_timeout` does nothing. V8's watchdog does work. */
function limitTime(seconds: number): void {
  const run = postgres.execProtocolRawSync.bind(postgres);
  const script = new Script("pending()");
  postgres.execProtocolRawSync = (message) => {
    Object.assign(globalThis, { pending: () => run(message) });
    try {
      return script.runInThisContext({
        timeout: Math.ceil(seconds * patience * 1000),
      });
    } catch (error) {
      return Deno.exit(/timed out/.test(String(error)) ? TIMED_OUT : 1);
    }
  };
}

/**
 * Teaches PGlite the arrays that were defined since it started, and to send
 * JSON to any other new type, such as a vector.
 */
async function learnTypes(): Promise<void> {
  await postgres.refreshArrayTypes();
  const { rows } = await postgres.query<{ oid: number }>(
    "select oid from pg_catalog.pg_type where typtype = 'b' and typcategory = 'U'",
  );
  for (const { oid } of rows) postgres.serializers[oid] ??= asParameter;
}

async function execCounting(sql: string): Promise<Count> {
  const { messages: replies } = await postgres.execProtocol(
    protocol.serialize.query(sql),
    { throwOnError: false },
  );
  const error = replies.find((one) => one instanceof messages.DatabaseError);
  return {
    ran: replies.filter(({ name }) => name === "commandComplete").length,
    fault: error && { message: error.message, code: error.code },
  };
}

async function perform(call: Call): Promise<unknown> {
  patience = call.do === "exec" && call.patient ? 10 : 1;
  switch (call.do) {
    case "start":
      return start(call);
    case "query": {
      const { rows, affectedRows } = await postgres.query(call.sql, [
        ...call.params,
      ]);
      return { rows, affectedRows };
    }
    case "exec":
      return { rows: (await postgres.exec(call.sql)).at(-1)?.rows ?? [] };
    case "execCounting":
      return execCounting(call.sql);
    case "wire":
      return postgres.execProtocolRawSync(call.bytes);
    case "learnTypes":
      return learnTypes();
    case "dump":
      await postgres.exec("checkpoint");
      return (await postgres.dumpDataDir("gzip")).bytes();
  }
}

function tookQueuedMark(): boolean {
  const files = (postgres?.Module as unknown as Internals | undefined)?.FS;
  if (!files?.analyzePath(QUEUED).exists) return false;
  files.unlink(QUEUED);
  return true;
}

for await (const call of readFrames<Call>(Deno.stdin.readable)) {
  const answer: CallReply = await perform(call).then(
    (value) => ({ value }),
    ({ message, code, detail, hint }: Fault) => ({
      fault: { message, code, detail, hint },
    }),
  );
  const frame = toFrame({ ...answer, queued: tookQueuedMark() });
  for (let sent = 0; sent < frame.length;) {
    sent += Deno.stdout.writeSync(frame.subarray(sent));
  }
}
Deno.exit(0);
