/** A place in the project, for editors and for SARIF. */
export interface Location {
  /** Relative to the project's folder, with forward slashes. */
  readonly file: string;
  /** Counted from 1. */
  readonly line?: number;
}

/** What sets the exit code to 1. */
export type FindingCode =
  | "leaked_key"
  | "strangers_admitted"
  | "public_key_bypasses_rls"
  | "table_without_rls"
  | "policy_always_true"
  | "policy_trusts_user_metadata"
  | "view_bypasses_rls"
  | "security_definer_for_anon"
  | "verify_jwt_on";

/** What is often meant, and so changes no exit code. */
export type WarningCode =
  | "public_key_bypasses_rls"
  | "public_key_admitted"
  | "constant_answer"
  | "security_definer_for_users"
  | "bucket_can_be_listed";

/** Something that must be mended, or as a warning, something to look at. */
export interface Finding<Code extends string = FindingCode> {
  readonly code: Code;
  /**
   * The function, table or file. With the code, it names the finding in the
   * file of accepted ones.
   */
  readonly subject: string;
  readonly problem: string;
  readonly fix: string;
  readonly location?: Location;
}

/** Something to look at. */
export type Warning = Finding<WarningCode>;

/** Something that could not be judged, and so does not count as safe. */
export interface Unchecked {
  readonly subject: string;
  readonly reason: string;
  readonly location?: Location;
}

/** What one check found. */
export interface Report {
  readonly findings: Finding[];
  readonly warnings?: Warning[];
  readonly unchecked: Unchecked[];
  /** Sentences on how the check ran, such as which stand-ins it used. */
  readonly notes?: string[];
}

/** Several reports as one. */
export function merged(reports: readonly Report[]): Required<Report> {
  return {
    findings: reports.flatMap(({ findings }) => findings),
    warnings: reports.flatMap(({ warnings }) => warnings ?? []),
    unchecked: reports.flatMap(({ unchecked }) => unchecked),
    notes: reports.flatMap(({ notes }) => notes ?? []),
  };
}
