import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../../lib/command.ts";
import { configPaths } from "../../project/config.ts";
import {
  type EdgeFunction,
  type Project,
  readProject,
  SLUG,
} from "../../project/mod.ts";
import type { ProjectKeys } from "../gateway/keys.ts";
import type { Output } from "../output.ts";
import { relay } from "../gateway/relay.ts";
import { verifyJwtAdvice } from "./guarded.ts";
import { ownVariables, secretsFile } from "./variables.ts";
import { verifyJwtRefusal } from "../gateway/verify_jwt.ts";
import { Watch } from "./watch.ts";

/** A function that has booted, and listens on loopback. */
export interface Worker {
  readonly port: number;
  readonly ended: Promise<unknown>;
  /** It takes no more calls, and finishes what it can. */
  stop(): void;
}

/** Where functions run. Disposing of it ends them. */
export interface Host extends AsyncDisposable {
  /**
   * Throws if the function will not boot. It tells `watch` of the files that
   * the function is made of.
   */
  start(
    edgeFunction: EdgeFunction,
    variables: Record<string, string>,
    watch: (paths: readonly string[]) => void,
  ): Promise<Worker>;
}

/** One function as its files were at one time. It boots at its first call. */
interface Version {
  readonly project: Project;
  readonly edgeFunction: EdgeFunction;
  readonly variables: Record<string, string>;
  readonly watch: Watch;
  readonly calls: Set<Promise<unknown>>;
  worker?: Promise<Worker>;
  /** Whether the gateway has refused a call to it. */
  refused?: boolean;
}

/** As on the platform. */
const ANSWER_MS = 150_000;
/** How long after its sockets a process may be seen to end. */
const EXIT_MS = 500;
/** A file of one of these names changes a function just by appearing. */
const SETTINGS = ["deno.json", "deno.jsonc", "import_map.json", "package.json"];

/** Answers `/functions/v1/<slug>` with each function as its files are at that moment. */
export class Functions {
  #versions = new Map<string, Version>();
  #variables: Record<string, string> = {};

  constructor(
    readonly folder: string,
    readonly keys: ProjectKeys,
    readonly host: Host,
    readonly output: Output,
  ) {}

  /** Every function boots anew at its next call, with these variables over the user's own. */
  restart(variables: Record<string, string>): void {
    this.#variables = variables;
    for (const version of this.#versions.values()) this.#retire(version);
  }

  /** Nothing is checked unless the function has `verify_jwt` on. */
  async call(request: Request, peer: string): Promise<Response> {
    const slug = new URL(request.url).pathname.split("/")[3];
    let version: Version | undefined;
    try {
      version = this.#current(slug);
    } catch (error) {
      return this.#failure(slug, 500, "BOOT_ERROR", messageOf(error));
    }
    if (!version) {
      const message = "Requested function was not found";
      return Response.json({ code: "NOT_FOUND", message }, { status: 404 });
    }
    const answer = this.#answer(version, request, peer);
    version.calls.add(answer);
    return await answer.finally(() => version.calls.delete(answer));
  }

  async #answer(
    version: Version,
    request: Request,
    peer: string,
  ): Promise<Response> {
    const { slug, verifyJwt } = version.edgeFunction;
    const refusal = verifyJwt && request.method !== "OPTIONS" &&
      await verifyJwtRefusal(this.keys, request.headers);
    if (refusal) {
      const advice = !version.refused &&
        verifyJwtAdvice(version.project, version.edgeFunction);
      if (advice) this.output.log(slug, advice);
      version.refused = true;
      return refusal;
    }

    let worker: Worker;
    try {
      worker = await (version.worker ??= this.#boot(version));
    } catch (error) {
      this.#retire(version);
      const message = `The function ${slug} does not boot: ${messageOf(error)}`;
      return this.#failure(slug, 500, "BOOT_ERROR", message);
    }

    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), ANSWER_MS);
    try {
      return await relay(request, worker.port, peer, late.signal);
    } catch {
      if (late.signal.aborted) this.#retire(version);
      // If it died, the caller's next call must find that known.
      else await Promise.race([worker.ended, delay(EXIT_MS)]);
      return late.signal.aborted
        ? this.#failure(
          slug,
          504,
          "IDLE_TIMEOUT",
          `The function ${slug} did not answer in ${ANSWER_MS / 1000} s.`,
        )
        : this.#failure(
          slug,
          500,
          "WORKER_ERROR",
          `The call to ${slug} ended before its answer.`,
        );
    } finally {
      clearTimeout(timer);
    }
  }

  #current(slug: string): Version | undefined {
    const known = this.#versions.get(slug);
    if (known && !known.watch.changed()) return known;
    if (known) this.#retire(known);
    if (!SLUG.test(slug)) return undefined;

    const watch = new Watch();
    const project = readProject(this.folder);
    const edgeFunction = project.functions.find((one) => one.slug === slug);
    if (!edgeFunction) return undefined;
    watch.add(settingsFiles(project, edgeFunction));
    const variables = {
      ...ownVariables(project, this.output, slug),
      ...this.#variables,
      SUPABASE_FUNCTION_SLUG: slug,
    };
    const version = {
      project,
      edgeFunction,
      variables,
      watch,
      calls: new Set<Promise<unknown>>(),
    };
    this.#versions.set(slug, version);
    return version;
  }

  async #boot(version: Version): Promise<Worker> {
    const { edgeFunction, variables, watch } = version;
    const worker = await this.host.start(
      edgeFunction,
      variables,
      (paths) => watch.add(paths),
    );
    worker.ended.then(() => this.#retire(version));
    return worker;
  }

  /** Calls that it has taken are still answered. */
  #retire(version: Version): void {
    const { slug } = version.edgeFunction;
    if (this.#versions.get(slug) !== version) return;
    this.#versions.delete(slug);
    Promise.allSettled(version.calls).then(() => version.worker).then(
      (worker) => worker?.stop(),
      () => {},
    );
  }

  #failure(
    slug: string,
    status: number,
    code: string,
    message: string,
  ): Response {
    for (const line of message.split("\n")) this.output.log(slug, line);
    return Response.json({ code, message }, {
      status,
      headers: { "sb-error-code": code },
    });
  }
}

function settingsFiles(
  project: Project,
  { entrypoint }: EdgeFunction,
): string[] {
  const home = join(project.folder, "supabase");
  return [
    entrypoint,
    ...configPaths(project.folder),
    join(home, ".env"),
    secretsFile(project),
    ...[join(entrypoint, ".."), join(home, "functions")].flatMap((folder) =>
      SETTINGS.map((name) => join(folder, name))
    ),
  ];
}
