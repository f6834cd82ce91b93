/** What the engine's process is asked to do. `start` comes first. */
export type Call =
  | Start
  | { do: "query"; sql: string; params: readonly unknown[] }
  | { do: "exec"; sql: string; patient: boolean }
  | { do: "execCounting"; sql: string }
  | { do: "wire"; bytes: Uint8Array }
  | { do: "learnTypes" }
  | { do: "dump" };

/** How to start Postgres. */
export interface Start {
  readonly do: "start";
  /** A data folder, as `dump` gave it. Without one, Postgres makes a new one. */
  readonly cluster?: Uint8Array<ArrayBuffer>;
  /** Files for Postgres's folder of extensions, by name. */
  readonly extensionFiles: Record<string, string>;
  readonly postgis: boolean;
  readonly statementSeconds: number;
}

/** What a query gave. */
export interface Result<Row = Record<string, unknown>> {
  readonly rows: Row[];
  readonly affectedRows?: number;
}

/** How far some SQL got: the number of its statements that ran, and the error of the next. */
export interface Count {
  readonly ran: number;
  readonly fault?: Fault;
}

/** The parts of an error that Postgres raised. */
export interface Fault {
  readonly message: string;
  readonly code?: string;
  readonly detail?: string;
  readonly hint?: string;
}

/** The answer to a call. `queued` says that pg_net queued a request during it. */
export type CallReply = ({ value: unknown } | { fault: Fault }) & {
  queued?: boolean;
};

/** The process's exit code when a statement ran past its time. */
export const TIMED_OUT = 124;
