import type { DatabaseClaim, DatabaseEvidence } from "./evidence.ts";
import type { Harm } from "../users/mod.ts";
import type { Schema } from "../users/schema.ts";
import type { Exposure } from "./catalog.ts";
import { objectOf, revocation } from "./exposures.ts";
import { listed, shown, WHO } from "./sentences.ts";

/** The security definer routines that were seen to do no harm, and were not seen to be harmless. */
export function doubtfulDefiners(
  { catalog, called }: DatabaseEvidence,
): Exposure[] {
  return catalog.exposures.filter(({ kind, name, roles }) => {
    const { harmful = [], harmlessFor = [] } = called.get(name) ?? {};
    return kind === "function" && harmful.length === 0 &&
      harmlessFor.length < roles.length;
  });
}

/** A claim for each security definer routine that did one of these kinds of harm. */
export function harmfulDefiners(
  { catalog, called, schema, population, level }: DatabaseEvidence,
  isWanted: (harm: Harm) => boolean,
): DatabaseClaim[] {
  return catalog.exposures.flatMap((exposure) => {
    const call = called.get(exposure.name)?.harmful.find(({ harms }) =>
      harms.some(isWanted)
    );
    if (!call || !population) return [];
    const harms = call.harms.filter(isWanted);
    const deeds = [...Map.groupBy(harms, ({ kind }) => kind)].map(
      ([kind, alike]) => {
        const [{ columns, reaches = [] }] = alike;
        const tables = listed(alike.map(({ table }) => table));
        if (kind === "raises") {
          return `writes to ${tables}, after which they reach more than their own rows in ${
            listed(reaches)
          }`;
        }
        return kind === "adds"
          ? `adds a row of the other user's to ${tables}`
          : `${kind} the other user's ${
            alike.length === 1 && listed(columns) || "rows"
          } in ${tables}`;
      },
    );
    return {
      level: level(call.as),
      object: objectOf(exposure),
      subject: `database function ${exposure.name}`,
      problem: `${WHO[call.as]} sends POST /rest/v1/rpc/${exposure.bareName} ${
        shown(population, call.args)
      }, and it ${listed(deeds)}.`,
      fix: harms.every(({ ownerCould }) =>
          ownerCould
        ) && !usesOf(schema, exposure).isNeeded
        ? `RLS lets the owner do that, so add a migration with: alter function ${exposure.name} security invoker;`
        : `Take the user from auth.uid(), or check who calls before it acts. ${
          closing(schema, exposure)
        }`,
    };
  });
}

/** Whether something runs a routine with the caller's own rights, and which routines call it by its name. */
function usesOf(
  { routines }: Schema,
  { name }: Exposure,
): { isNeeded: boolean; namedBy: string[] } {
  const routine = routines.find(({ signature }) => signature === name);
  const callers = routines.filter((one) =>
    one !== routine &&
    one.readings.some(({ routines }) => routines.has(routine?.id ?? ""))
  );
  return {
    isNeeded: routine?.dependedOn || callers.some(({ definer }) => !definer),
    namedBy: [...new Set(callers.map(({ id }) => id))],
  };
}

/** How to take a routine out of the API, and break no policy that uses it. */
export function closing(schema: Schema, exposure: Exposure): string {
  const { isNeeded, namedBy } = usesOf(schema, exposure);
  if (!isNeeded) {
    return `If your app need not call it, add a migration with: ${
      revocation(exposure)
    }`;
  }
  const lead =
    "A policy or other SQL needs its grants, so keep those. If your app need not call it,";
  return namedBy.length > 0
    ? `${lead} move it to a schema that the API does not expose, and change its name in ${
      listed(namedBy)
    }.`
    : `${lead} add a migration with: create schema if not exists private; alter function ${exposure.name} set schema private;`;
}
