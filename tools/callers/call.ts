/** Where a call comes from. */
export type CallerKind = "app" | "function" | "sql" | "auth_hook" | "sender";

/** A line of a file, relative to the project's folder. It may lie above that folder. */
export interface Place {
  readonly file: string;
  readonly line: number;
}

/**
 * - `user`: a user's token, whenever somebody is signed in.
 * - `relayed`: the `Authorization` header with which the calling function was called itself.
 * - `own secret`: one that the project made up, and Supabase does not know.
 * - `link`: nothing, since a browser follows the address, or another service is given it.
 * - `socket`: nothing, since a browser cannot set headers on a WebSocket.
 */
export type Credential =
  | "user"
  | "relayed"
  | "secret key"
  | "public key"
  | "own secret"
  | "signature"
  | "link"
  | "socket"
  | "nothing"
  | "unknown";

/** What a caller puts in its request. */
export interface Presented {
  readonly sends: Credential;
  /**
   * Set if the key is in `Authorization` and not in `apikey`. Only a legacy key
   * gets in when it is sent so: `alone` is one of those, `refused` is not.
   */
  readonly bearer?: "alone" | "refused";
}

/** A service that signs its deliveries. */
export interface Sender {
  /** Its name for `webhook()`, if that knows it. */
  readonly scheme: string | undefined;
  /** The variables that may hold its secret. */
  readonly secrets: readonly string[];
  /** For Meta, the variable that holds the handshake's token. */
  readonly verifyToken?: string;
  /** Whether it sends its secret only once it is told to, and nothing shows that it has been. */
  readonly mayNotSign?: boolean;
}

/** One piece of evidence that something calls a function. */
export interface Call extends Presented {
  readonly slug: string;
  readonly kind: CallerKind;
  readonly location: Place;
  /** The functions whose code makes the call. */
  readonly from?: readonly string[];
  /** Whether it runs with no user at hand, as a job in CI does. */
  readonly unattended?: boolean;
  /** Why it may run while nobody is signed in, as a clause. */
  readonly signedOut?: string;
  readonly sender?: Sender;
  /** How SQL can send a secret key in its place, ending in the SQL for that. */
  readonly sqlFix?: string;
}

/** Such as `web/checkout.ts:3`. */
export function shown({ file, line }: Place): string {
  return `${file}:${line}`;
}

/** The line, counted from 1, that holds a position in a text. */
export function lineAt(text: string, position: number): number {
  return text.slice(0, position).split("\n").length;
}
