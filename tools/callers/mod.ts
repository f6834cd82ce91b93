// Who calls a project's functions, as its repository and its database show. None of its code is run.
import { dirname, sep } from "node:path";
import type { Database } from "../local/database/mod.ts";
import { type Project, SLUG } from "../project/mod.ts";
import type { Call, Presented } from "./call.ts";
import { callsInCode, type CodeCall } from "./code/mod.ts";
import { guestSign, lacksSignIn } from "./guests.ts";
import { Repository, slashed } from "./repository.ts";
import { authHooks, secretsIn, senderOf } from "./senders.ts";
import { callsInSql } from "./sql/mod.ts";

/** A function, and what is known of it already. */
export interface Known {
  readonly slug: string;
  readonly entrypoint: string;
  /** The text of each file that it is made of, by path, without Keygate's. */
  readonly files: ReadonlyMap<string, string>;
  /** The calls to other functions that it was seen to make. */
  readonly seen?: readonly (Presented & { readonly slug: string })[];
}

/** No user is at hand in these. */
const UNATTENDED = /\.(ya?ml|sh)$|(^|\/)(scripts?|cron|jobs)\//;

const IN_BROWSER = /(^|\/)(src|public|assets|static)\/.*\.[jt]sx?$/;
/** A client here has a user only if it is given the request's cookies or token. */
const SERVER =
  /(^|\/)((app|pages)\/api|netlify\/functions|server)\/|\+server\.[jt]s$/;

/** Every call to each of these functions, by slug. */
export async function findCallers(
  project: Project,
  functions: readonly Known[],
  database: Promise<Database> | undefined,
  opened?: Repository,
): Promise<Map<string, Call[]>> {
  // The config may name a function anything, and these go into patterns.
  const slugs = [...new Set(functions.map(({ slug }) => slug))].filter((slug) =>
    SLUG.test(slug)
  );
  if (slugs.length === 0) return new Map();
  const repository = opened ?? await Repository.open(project);
  const users = new Map<string, string[]>();
  for (const { slug, files } of functions) {
    for (const path of files.keys().map(slashed)) {
      users.set(path, [...users.get(path) ?? [], slug]);
    }
  }
  const inCode = callsInCode(repository, slugs);
  const noSignIn = inCode.length > 0 && lacksSignIn(repository);
  const calls = [
    ...withSeen(
      inCode.map((call) =>
        classified(
          call,
          users.get(call.path),
          (slug) =>
            noSignIn
              ? "the app has no sign-in with Supabase Auth (another provider's users need user.issuers)"
              : guestSign(slug, call.location, repository.read(call.path)),
        )
      ),
      functions,
      repository,
    ),
    ...await callsInSql(repository, slugs, await database),
    ...authHooks(project, repository.nameOf(project.config.path), slugs),
  ];

  const bySlug = new Map(functions.map(({ slug, entrypoint, files }) => {
    // A shared file may check a signature for one of the many functions that import it.
    const own = [...new Set([entrypoint, ...files.keys()])].filter((path) =>
      path === entrypoint || path.startsWith(dirname(entrypoint) + sep) ||
      new Set(users.get(slashed(path))).size === 1 || /hook/i.test(slug)
    ).map((path) => ({
      file: repository.nameOf(path),
      text: files.get(path) ?? "",
    }));
    const found = calls.filter((call) => call.slug === slug);
    const secrets = secretsIn(own.map(({ text }) => text).join("\n"));
    const hasHook = found.some(({ kind }) => kind === "auth_hook");
    const sender = hasHook ? undefined : senderOf({ slug, files: own }, found);
    return [slug, [
      // The variable that the function reads is the one that is set where it runs.
      ...found.map((call) =>
        call.sender && secrets.length === 1
          ? { ...call, sender: { ...call.sender, secrets } }
          : call
      ),
      ...sender ? [sender] : [],
    ]];
  }));
  return new Map(
    [...bySlug].map(([slug, own]) => [
      slug,
      distinct(own.flatMap((call) => relayed(call, bySlug))),
    ]),
  );
}

function classified(
  { path: _, bySdk, ...call }: CodeCall,
  from: string[] | undefined,
  whySignedOut: (slug: string) => string | undefined,
): Call {
  const { slug, sends, location: { file } } = call;
  if (sends === "link") return { ...call, kind: "sender" };
  if (from || file.startsWith("supabase/functions/")) {
    return { ...call, kind: "function", from, unattended: true };
  }
  // An SDK that has the public key adds the token of whoever is signed in.
  const hasUser = sends === "relayed" ||
    bySdk &&
      (sends === "unknown" || sends === "public key" && !SERVER.test(file));
  if (UNATTENDED.test(file) && !IN_BROWSER.test(file)) {
    return { ...call, kind: "app", unattended: true };
  }
  const signedOut = whySignedOut(slug);
  return { ...call, kind: "app", sends: hasUser ? "user" : sends, signedOut };
}

/** What a function was seen to send settles what its source left open, and adds what that hid. */
function withSeen(
  calls: readonly Call[],
  functions: readonly Known[],
  repository: Repository,
): Call[] {
  let all = [...calls];
  for (const { slug: caller, entrypoint, seen = [] } of functions) {
    for (const [slug, ways] of Map.groupBy(seen, ({ slug }) => slug)) {
      const written = all.filter((call) =>
        call.slug === slug && call.from?.includes(caller)
      );
      const location = written[0]?.location ??
        { file: repository.nameOf(entrypoint), line: 1 };
      const clear = ways.filter(({ sends }) => sends !== "unknown");
      const settled = clear.length > 0 && written.length === 1 &&
          written[0].bearer !== "refused"
        ? written
        : written.filter(({ sends }) =>
          clear.length > 0 && sends === "unknown"
        );
      const kept = written.filter((call) => !settled.includes(call));
      const added = (clear.length > 0 || written.length > 0 ? clear : ways)
        .filter((way) =>
          !kept.some(({ sends, bearer }) =>
            sends === way.sends &&
            (bearer === way.bearer || bearer === "refused")
          )
        );
      all = [
        // Other functions may share the line, and were not seen to send the same.
        ...all.flatMap((call) => {
          const from = call.from?.filter((one) => one !== caller);
          return !settled.includes(call)
            ? [call]
            : from?.length
            ? [{ ...call, from }]
            : [];
        }),
        ...added.map((way): Call => ({
          ...way,
          kind: "function",
          location: settled[0]?.location ?? location,
          from: [caller],
          unattended: true,
        })),
      ];
    }
  }
  return all;
}

/** A function that passes its caller's header on presents whatever its own callers do. */
function relayed(
  call: Call,
  bySlug: ReadonlyMap<string, readonly Call[]>,
  hops = 3,
): Call[] {
  if (call.sends !== "relayed") return [call];
  const earlier = hops === 0
    ? []
    : (call.from ?? []).filter((slug) => slug !== call.slug)
      .flatMap((slug) => bySlug.get(slug) ?? []).flatMap((one) =>
        relayed(one, bySlug, hops - 1)
      )
      .filter(({ sends }) =>
        sends === "user" || sends === "secret key" || sends === "public key"
      );
  const asUser = { sends: "user" as const, signedOut: undefined };
  return (earlier.length > 0 ? earlier : [asUser]).map((
    { sends, signedOut },
  ) => ({
    ...call,
    // A secret key may have come in another header, or go on beside a key that conflicts with it.
    sends: sends === "secret key" ? "unknown" : sends,
    signedOut,
  }));
}

function distinct(calls: readonly Call[]): Call[] {
  const groups = Map.groupBy(
    calls,
    ({ kind, location, sends, bearer }) =>
      JSON.stringify([kind, location, sends, bearer]),
  );
  return [...groups.values()].map((alike) => ({
    ...alike[0],
    from: alike[0].from && [...new Set(alike.flatMap(({ from = [] }) => from))],
  }));
}
