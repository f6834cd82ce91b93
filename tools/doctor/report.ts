/** A place in the project, for editors and for SARIF. */
export interface Location {
  /** Relative to the project's folder, with forward slashes. */
  readonly file: string;
  /** Counted from 1. */
  readonly line?: number;
}

/** What a check says of one subject. */
export interface Claim {
  /** A finding sets the exit code to 1. A warning is often meant, and does not. */
  readonly level: "finding" | "warning";
  readonly problem: string;
  readonly fix: string;
}

/** Something that must be fixed, or as a warning, something to look at. */
export interface Finding {
  readonly code: string;
  /**
   * The function, table or file. With the code, it names the finding in the
   * file of accepted ones.
   */
  readonly subject: string;
  readonly problem: string;
  readonly fix: string;
  readonly location?: Location;
}

/** Something that could not be judged, and so does not count as safe. */
export interface Unchecked {
  readonly subject: string;
  readonly reason: string;
  /** What it has in common with others, by which the text groups them. */
  readonly cause?: string;
  readonly location?: Location;
}

/** What one check found. */
export interface Report {
  readonly findings: Finding[];
  readonly warnings?: Finding[];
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
