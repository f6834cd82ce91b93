import type { Database, Scratch } from "../../local/database/mod.ts";
import { sign } from "../../local/gateway/keys.ts";
import type { Reply } from "../sandbox/protocol.ts";
import type { Change, Population } from "../users/mod.ts";
import { type Cast, PROJECT_URL } from "./credentials.ts";
import { withoutMissingColumn } from "./drift.ts";
import type { Staging, Visit } from "./effects.ts";

/** The project's own database, with the two users in it if they could be made. */
export interface Premises {
  readonly database: Database;
  readonly population: Population | undefined;
}

/** What the database made of a request. */
export interface Served {
  readonly reply: Reply;
  readonly wrote: boolean;
  /** Whether it changed or deleted a row that was there before the call. */
  readonly altered: boolean;
}

/** The Data API's codes for a table, column, relationship, function or schema that is not there. */
const ABSENT = /"(PGRST(106|20\d)|42P01|42703|42883|3F000)"/;

/** Whether an error says that no foreign key joins two tables, both of which are there. */
export function isUnrelated(
  error: string,
  population: Population | undefined,
): boolean {
  // The local Data API says this of a foreign key that leads to Auth's table.
  if (error.includes('"public.users\\" does not exist')) return true;
  const [, ...names] = /PGRST200.*between '(\w+)' and '(\w+)'/.exec(error) ??
    [];
  return names.length > 0 &&
    names.every((name) =>
      population?.schema.relations.get(`public.${name}`)?.view === null
    );
}

/** One call's view of the database. Closing it undoes the call's writes. */
export class Backend implements AsyncDisposable {
  #opened: Promise<Premises & { scratch: Scratch }> | undefined;
  /** What the call has changed through the API so far. */
  #changes: Change[] = [];

  /** `reads` keeps the answers of the untouched database from call to call. */
  constructor(
    readonly cast: Cast,
    readonly premises: Promise<Premises> | undefined,
    readonly reads: Map<string, Reply | undefined>,
    readonly staging: Staging | undefined,
  ) {}

  /** Undefined if the project has no SQL. */
  open(): Promise<Premises & { scratch: Scratch }> | undefined {
    return this.#opened ??= this.premises?.then(async (premises) => {
      const scratch = premises.database.scratch();
      const { promotion, concealed, lacking } = this.staging ?? {};
      if (concealed) {
        await premises.population?.arrange(
          scratch,
          concealed.row,
          concealed.values,
        );
      }
      if (lacking) await premises.population?.arrange(scratch, lacking);
      if (promotion) await premises.population?.promote(scratch, promotion);
      return { ...premises, scratch };
    });
  }

  /** Undefined if the database lacks what the request names. Many projects make tables by hand. */
  async serve(visit: Visit, role: string): Promise<Served | undefined> {
    const { call, url } = visit;
    const { scratch, population } = await this.open() ?? {};
    if (!scratch) return undefined;
    const { accept, prefer, range, "accept-profile": schema } = call.headers;
    const key = JSON.stringify([
      role,
      call.method,
      call.url,
      call.body,
      accept,
      prefer,
      range,
      schema,
    ]);
    const wasUntouched = !scratch.wrote;
    let reply = this.reads.get(key);
    if (!wasUntouched || !this.reads.has(key)) {
      const claims = role === "authenticated" ? this.cast.claims : { role };
      const authorization = `Bearer ${await sign(
        claims,
        this.cast.keys.jwtSecret,
      )}`;
      const response = await scratch.fetch(
        new Request(new URL(url.pathname + url.search, PROJECT_URL), {
          method: call.method,
          headers: { ...call.headers, authorization },
          body: call.body || undefined,
        }),
      );
      const { status } = response;
      const body = await response.text();
      const fitted = status === 400 && withoutMissingColumn(visit, body);
      if (fitted) return this.serve(fitted, role);
      // PostgREST answers 500 for some errors that a routine raises on purpose.
      reply = status >= 500 && !body.includes('"P0') ||
          status >= 300 && ABSENT.test(body) && !isUnrelated(body, population)
        ? undefined
        : { status, body, headers: Object.fromEntries(response.headers) };
      if (!scratch.wrote) this.reads.set(key, reply);
    }
    if (!reply) return undefined;
    if (!population) {
      const wrote = wasUntouched && scratch.wrote;
      return { reply, wrote, altered: wrote };
    }
    const earlier = this.#changes.length;
    if (call.method !== "GET") {
      this.#changes = await population.changesIn(scratch);
    }
    const added = this.#changes.filter(({ before }) => !before).map((
      { table },
    ) => table);
    const made = this.#changes.slice(earlier);
    return {
      reply,
      wrote: made.length > 0,
      altered: made.some(({ before, table }) =>
        before && !added.includes(table)
      ),
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await (await this.#opened)?.scratch.close();
  }
}
