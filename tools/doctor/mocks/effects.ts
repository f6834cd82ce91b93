import type { Call, Reply, Turn } from "../sandbox/protocol.ts";
import type { Promotion, Row } from "../users/mod.ts";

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
  /** For a call to another host: what it sent. Of a socket, only the host is known. */
  readonly sent?: Call;
  /** Whether it only adds a record that holds nothing of the caller's, as a log of any name does. */
  readonly mayBeLog?: boolean;
  /** Whether it found a row only since that was put in the state that it asked for. */
  readonly arranged?: boolean;
  /** Whether it embeds a table that no foreign key leads to. */
  readonly isBroken?: boolean;
  readonly landings?: readonly Landing[];
  /** The parts of the query that are code, and not values. */
  readonly syntax?: { select?: string; or?: string; sql?: string };
  /** `untried` if it is about something that no migration makes, or that could be given no row. */
  readonly outcome?: "found" | "empty" | "denied" | "failed" | "untried";
}

/** A value that a function gave to a column, or to a routine's argument. */
export interface Landing {
  /** A table or a routine, as `schema.name`. */
  readonly table: string;
  readonly column: string;
  readonly value: string;
  readonly use: "filter" | "write" | "argument";
}

/** How the project is set up for one call of the test with two users. */
export interface Staging {
  /** Which of the values that the source compares them with rows and other services have. */
  readonly variant: number;
  /** Whether rows keep their state, although the function asks for another. */
  readonly asSeeded?: boolean;
  /** Whether the caller leaves their token out, and sends the public key alone. */
  readonly asGuest?: boolean;
  /** Whether a provider accepts the `code` that the caller gives, as one for their own account there. */
  readonly ownCode?: boolean;
  /** Whether the other user's row has what the caller gave for a column that is no secret, such as a city. */
  readonly guessesRight?: boolean;
  /** Whether the other user has published what a job looks for. To read that is then no harm. */
  readonly published?: boolean;
  /** Whether what a job looks for is taken to be there, though no row could be put in that state. */
  readonly due?: boolean;
  /** Whether the caller gives a token from a row of their own. */
  readonly ownSecret?: boolean;
  /** For a request that no app would send, the kind of fault that it looks for. */
  readonly odd?: "value" | "syntax" | "field";
  /** Whether other services answer with a list. */
  readonly inLists?: boolean;
  /** A row of the other user's that is public by default, and the values that make it private. */
  readonly concealed?: { row: Row; values: Row["values"] };
  /** A row of the other user's that is taken away, as many users have none. */
  readonly lacking?: Row;
  /** Conditions on rows and the clock that are taken to come out in this way. */
  readonly forced?: readonly Turn[];
  /** What the caller has done to their own rows beforehand. */
  readonly promotion?: Promotion;
  /** Whether that was to point a row of theirs at the other user's things. */
  readonly planted?: boolean;
  /** What the caller has put in their `user_metadata`. */
  readonly metadata?: Record<string, unknown>;
}

/** Whether more is taken for granted than the request shows. Such a call counts only if it does harm. */
export function isSupposed(
  { forced, ownCode, planted, due, odd, lacking }: Staging,
): boolean {
  return Boolean(forced || ownCode || planted || due || odd || lacking);
}

/** What is known of a call to a function. */
export interface Circumstances {
  /** What the caller presented as credentials. */
  readonly credentials: readonly string[];
  /** What the caller gave for fields such as `token`. A look-up by one is a check, but sending one on is not. */
  readonly guesses: readonly string[];
  /** The values in the caller's body, query, path and token. */
  readonly inputs: readonly string[];
  /** Whether other services answer, and rows are made up where the database cannot give one. */
  readonly pretend: boolean;
  readonly staging?: Staging;
}

/** A request that a function made during a call. */
export interface Visit extends Circumstances {
  readonly call: Call;
  readonly url: URL;
}

/** The answer to a visit, and what it counts as. */
export interface Handled {
  readonly reply: Reply;
  readonly effect?: Effect;
  /** Whether the reply is the content of a file. */
  readonly isFile?: boolean;
}

/** Whether the effect is on data that RLS would have protected. */
export function bypassesRls({ role, kind }: Effect): boolean {
  return kind !== "check" && (role === "service_role" || role === "postgres");
}

/** Such as "updates accounts as service_role". */
export function describe({ verb, target, role }: Effect): string {
  return `${verb} ${target}${role ? ` as ${role}` : ""}`;
}

/** A table or a routine as `schema.name`. An effect's target leaves `public` out. */
export function qualified(name: string): string {
  return name.includes(".") ? name : `public.${name}`;
}

/** The other way round, as reports name a table. */
export function unqualified(name: string): string {
  return name.replace(/^public\./, "");
}

/** Whether a value is this input, or has it in it. A short one could be in anything. */
export function holds(value: string, input: string): boolean {
  return value === input || input.length > 7 && value.includes(input);
}

/** A reply in JSON. */
export function json(body: unknown, status = 200): Reply {
  const headers = { "content-type": "application/json" };
  return { status, headers, body: JSON.stringify(body) };
}
