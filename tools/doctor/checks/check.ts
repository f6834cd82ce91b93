import type { Creation } from "../../local/database/statements.ts";
import type { DatabaseEvidence } from "../database/evidence.ts";
import type { FunctionEvidence } from "../explore/evidence.ts";
import type { Leak } from "../leaks/scan.ts";

/** What a check says of one subject. */
export interface Claim {
  /** A finding sets the exit code to 1. A warning is often meant, and does not. */
  readonly level: "finding" | "warning";
  readonly problem: string;
  readonly fix: string;
}

/** A claim that stands unless a statement that did not run might have fixed it. */
export interface DatabaseClaim extends Claim {
  readonly subject: string;
  /** What it is about. */
  readonly object: Creation;
  /** A function of which a skipped statement might have given a better version. */
  readonly helper?: string;
}

/** One thing that the doctor looks for, in each kind of evidence for which it has a method. */
export interface Check {
  readonly code: string;
  /** Out of 10, as code scanners rank it. */
  readonly severity: number;
  readonly title: string;
  inFunction?(evidence: FunctionEvidence): Claim | undefined;
  inDatabase?(
    evidence: DatabaseEvidence,
  ): DatabaseClaim[] | Promise<DatabaseClaim[]>;
  inFile?(leak: Leak): Claim | undefined;
}
