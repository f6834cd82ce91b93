import type { DatabaseClaim, DatabaseEvidence } from "../database/evidence.ts";
import type { FunctionEvidence } from "../function_evidence.ts";
import type { Leak } from "../leaks/scan.ts";
import type { Claim } from "../report.ts";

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
