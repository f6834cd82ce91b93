// Runs in the sandbox: boots one function, calls it, and prints what it answered.
// It imports no package, since it runs under that function's import map.
import { loadFunction } from "../lib/load_function.ts";

/** What the doctor asks for, as JSON on standard input. */
export interface Job {
  readonly entrypoint: string;
  readonly slug: string;
  /** Starts the line that holds the result, apart from whatever the function prints. */
  readonly marker: string;
  readonly user: { id: string; token: string };
  readonly calls: {
    caller: string;
    method: string;
    headers: Record<string, string>;
  }[];
}

/** How one call ended. The status is 0 if the function threw or did not answer. */
export interface Answer {
  readonly caller: string;
  readonly status: number;
  readonly code?: unknown;
  /** Whether it tried to reach anything but Auth. */
  readonly didWork: boolean;
}

const ANSWER_MS = 1_000;
const job: Job = await new Response(Deno.stdin.readable).json();
const print = console.log;
let didWork = false;

// There is no network here. This stands for an empty, healthy project.
globalThis.fetch = (input, init) => {
  const { url, headers } = new Request(input, init);
  const { pathname } = new URL(url);
  const answer = (body: unknown, status = 200): Promise<Response> =>
    Promise.resolve(Response.json(body, { status }));
  if (pathname === "/auth/v1/settings") return answer({});
  if (pathname === "/auth/v1/.well-known/jwks.json") {
    return answer(JSON.parse(Deno.env.get("SUPABASE_JWKS") ?? "{}"));
  }
  if (pathname === "/auth/v1/user") {
    const known = headers.get("authorization") === `Bearer ${job.user.token}`;
    return known
      ? answer({ id: job.user.id })
      : answer({ error_code: "bad_jwt", msg: "invalid JWT" }, 403);
  }
  if (pathname.startsWith("/rest/v1/rpc/keygate_")) return answer(0);
  didWork = true;
  return pathname.startsWith("/rest/v1/")
    ? answer([])
    : Promise.reject(new TypeError("No network"));
};
Object.assign(globalThis, { EdgeRuntime: { waitUntil(): void {} } });

const serve = await loadFunction(job.entrypoint);
// Only now, since a failure to boot must end the process with its own message.
addEventListener("unhandledrejection", (event) => event.preventDefault());

async function call(
  { method, headers }: Job["calls"][number],
): Promise<Pick<Answer, "status" | "code">> {
  const body = method === "GET" ? undefined : "{}";
  const init = {
    method,
    body,
    headers: { "content-type": "application/json", ...headers },
  };
  const response = await serve(
    new Request(`http://localhost/${job.slug}`, init),
  );
  const error = response.ok
    ? undefined
    : await response.json().catch(() => undefined);
  return { status: response.status, code: error?.code };
}

const answers: Answer[] = [];
for (const next of job.calls) {
  didWork = false;
  const late = new Promise<never>((_, reject) => setTimeout(reject, ANSWER_MS));
  const result = await Promise.race([call(next), late]).catch(() => ({
    status: 0,
  }));
  answers.push({ caller: next.caller, ...result, didWork });
}
print(`\n${job.marker}${JSON.stringify(answers)}`);
Deno.exit(0);
