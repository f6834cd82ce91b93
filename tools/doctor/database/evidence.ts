import type { Creation } from "../../local/database/statements.ts";
import type { Claim } from "../report.ts";
import type { Population, Promotion } from "../users/mod.ts";
import type { Schema } from "../users/schema.ts";
import type { Catalog } from "./catalog.ts";
import type { Calls } from "./routines.ts";

/** A promotion after which a function, which had refused the caller, let them in. */
export interface Promoted {
  readonly promotion: Promotion;
  readonly slug: string;
}

/** What the checks know of a project's database. */
export interface DatabaseEvidence {
  readonly catalog: Catalog;
  readonly schema: Schema;
  /** Absent if the two users could not be made. */
  readonly population?: Population;
  /** What the caller can write to the tables that policies read. */
  readonly promotions: readonly Promotion[];
  readonly promoted: readonly Promoted[];
  /** What came of calling each security definer routine, by its signature. */
  readonly called: ReadonlyMap<string, Calls>;
  /** Whether it is a finding that this caller can do something to another user. */
  level(as: "caller" | "anon"): "finding" | "warning";
}

/** A claim that stands unless a statement that did not run might have fixed it. */
export interface DatabaseClaim extends Claim {
  readonly subject: string;
  /** What it is about. */
  readonly object: Creation;
  /** A function of which a skipped statement might have given a better version. */
  readonly helper?: string;
}
