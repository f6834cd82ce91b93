import type { Call, Reply } from "../sandbox/protocol.ts";

/** One thing that a call made a function do. */
export interface Effect {
  /** Such as "reads", "updates" or "calls". */
  readonly verb: string;
  /** A table, an RPC, a bucket, a part of Auth or an outside host. */
  readonly target: string;
  /** The Postgres role, for what happens in the project. */
  readonly role?: string;
  /**
   * - `check`: it tested the caller's credential, and the test failed.
   * - `read`: it looked something else up.
   * - `note`: it used a log, a counter or a block list, as functions also do for callers whom they refuse.
   * - `write`: it changed anything else.
   * - `outside`: it used another service.
   */
  readonly kind: "check" | "read" | "note" | "write" | "outside";
  /** For a call to another function: whether its key came as Bearer, and not as `apikey`. */
  readonly bearerOnly?: boolean;
  /** Whether it names its rows by the text "undefined". */
  readonly forNobody?: boolean;
  /**
   * Whether it may only add a record that holds nothing of the caller's, as a
   * log of any name does.
   */
  readonly mayBeLog?: boolean;
}

/** A request of the function's, and what is known of the call that caused it. */
export interface Visit {
  readonly call: Call;
  readonly url: URL;
  /** What the caller presented as credentials. */
  readonly credentials: readonly string[];
  /**
   * What the caller gave for fields such as `token`. A look-up by one is a
   * check, but sending one on is not.
   */
  readonly guesses: readonly string[];
  /** The texts in the caller's body, query and token. */
  readonly texts: readonly string[];
  /** Whether to answer as if the row that the caller named existed, and other services were up. */
  readonly pretend: boolean;
}

/** The answer to a visit, and what it counts as. */
export interface Handled {
  readonly reply: Reply;
  readonly effect?: Effect;
}

/** Whether the effect is on data that RLS would have protected. */
export function bypassesRls({ role, kind }: Effect): boolean {
  return kind !== "check" && (role === "service_role" || role === "postgres");
}

/** Such as "updates accounts as service_role". */
export function describe({ verb, target, role }: Effect): string {
  return `${verb} ${target}${role ? ` as ${role}` : ""}`;
}

/** A reply in JSON. */
export function json(body: unknown, status = 200): Reply {
  const headers = { "content-type": "application/json" };
  return { status, headers, body: JSON.stringify(body) };
}
