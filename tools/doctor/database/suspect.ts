import type { Creation } from "../../local/database/statements.ts";
import type { Finding, Warning } from "../report.ts";

/** A finding or a warning, until it is known that no skipped statement would have mended it. */
export interface Suspect {
  readonly item: Finding | Warning;
  /** What it is about. */
  readonly object: Creation;
  /** A function of which a skipped statement might have given a better version. */
  readonly helper?: string;
}
