import type { Catalog } from "./catalog.ts";

/** What the checks know of a project's database. */
export interface DatabaseEvidence {
  readonly catalog: Catalog;
}
