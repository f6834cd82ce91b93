import { fixFor, propose } from "../callers/advice.ts";
import type { Call, Credential } from "../callers/call.ts";
import { findCallers, type Known } from "../callers/mod.ts";
import type { Repository } from "../callers/repository.ts";
import type { Database } from "../local/database/mod.ts";
import { legacyOnly } from "./checks/legacy_key_only.ts";
import type { Examined } from "./function_evidence.ts";

/** What the repository says of who calls a function. The checks get all of it. */
export interface Advice {
  /** The fix, if the function is open. */
  readonly fix: string;
  /** As JSON, each has only its `kind` and `location`. */
  readonly calledBy: readonly Call[];
  /** The calls that send a key only as Bearer: its own to other functions, and those to it from elsewhere. */
  readonly bearerOnly: readonly Call[];
}

/** The advice for each function, in the same order. */
export async function adviseOn(
  repository: Repository,
  database: Promise<Database> | undefined,
  examined: readonly Examined[],
): Promise<Advice[]> {
  const { project } = repository;
  const callers = await findCallers(
    project,
    examined.map(known),
    database,
    repository,
  );
  const bearerOnly = [...callers.values()].flat().filter(({ bearer }) =>
    bearer
  );
  return examined.map(({ slug, results }) => {
    const calls = callers.get(slug) ?? [];
    const refusesNewKey = legacyOnly(results).includes("service_role");
    return {
      fix: fixFor(
        slug,
        calls,
        propose(slug, calls, { project, refusesNewKey }),
      ),
      calledBy: calls.map((call) => ({
        ...call,
        toJSON: () => ({ kind: call.kind, location: call.location }),
      })),
      bearerOnly: bearerOnly.filter((call) =>
        (call.from ?? [call.slug]).includes(slug)
      ),
    };
  });
}

/** Most functions read a legacy key's variable, so they share one sentence. */
export function legacyNotes(examined: readonly Examined[]): string[] {
  const slugs = examined.filter(({ hints: { text } }) =>
    ["SERVICE_ROLE_KEY|SECRET", "ANON_KEY|PUBLISHABLE"].map((names) =>
      names.split("|")
    )
      .some(([old, kind]) =>
        text.includes(`SUPABASE_${old}`) &&
        !text.includes(`SUPABASE_${kind}_KEY`)
      )
  ).map(({ slug }) => slug);
  return slugs.length === 0 ? [] : [
    `With legacy keys off, SUPABASE_SERVICE_ROLE_KEY and SUPABASE_ANON_KEY still hold the old keys, which the project then refuses. These functions read them: ${
      [...new Set(slugs)].join(", ")
    }. Use the guard's clients, or SUPABASE_SECRET_KEYS and SUPABASE_PUBLISHABLE_KEYS.`,
  ];
}

function known({ slug, entrypoint, hints, results }: Examined): Known {
  const seen = results.flatMap(({ caller, effects }) =>
    effects.flatMap(({ target, role, bearerOnly }) => {
      const callee = /^the function (.+)/.exec(target)?.[1];
      const sends = credentialOf(caller, role);
      const bearer = bearerOnly && sends.endsWith(" key")
        ? "alone" as const
        : undefined;
      return callee ? [{ slug: callee, sends, bearer }] : [];
    })
  );
  return { slug, entrypoint, files: hints.files, seen };
}

/** A call in the role of the function's own caller may only pass that caller's key on. */
function credentialOf(caller: string, role: string | undefined): Credential {
  if (role === "authenticated") return "relayed";
  if (role === "anon" && caller === "user") return "public key";
  return role === "service_role" && !/^(secret|service_role)/.test(caller)
    ? "secret key"
    : "unknown";
}
