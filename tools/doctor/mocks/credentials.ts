import type { JWTPayload } from "npm:jose@6.3.1";
import { newKey } from "../../lib/keys.ts";
import {
  newProjectKeys,
  type ProjectKeys,
  sign,
  userClaims,
} from "../../local/gateway/keys.ts";
import {
  type Attempts,
  keyAndBearer,
  STRANGERS,
  strangers,
} from "../strangers.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Person } from "../users/rows.ts";

/** Where the functions believe their project to be. Nothing is ever sent there. */
export const PROJECT_URL = "https://madeupprojectrefabcd.supabase.co";

/** The kinds of caller who have only the key that ships in every app. */
export const PUBLIC: readonly string[] = ["anon", "publishable"];

/** The kinds of caller that every function is tried with. */
export const CALLERS: readonly string[] = [
  ...STRANGERS,
  "publishable",
  "user",
  "secret",
  "anon",
  "service_role",
];

/** A made-up project's keys, its two users, and those who call it. */
export interface Cast {
  readonly keys: ProjectKeys;
  readonly user: Person;
  /** The user whose things the first one must not reach. */
  readonly other: Person;
  readonly claims: JWTPayload;
  readonly callers: Record<string, Attempts>;
  /** The keys and tokens that strangers send. */
  readonly forged: readonly string[];
}

/** Makes up a project and its callers. */
export async function newCast(): Promise<Cast> {
  const keys = await newProjectKeys();
  const id = crypto.randomUUID();
  const otherId = crypto.randomUUID();
  const claims = { ...userClaims(id, PROJECT_URL), aal: "aal2" };
  const { aud, role, email, app_metadata, user_metadata }: JWTPayload = claims;
  const user = {
    id,
    aud,
    role,
    email: String(email),
    phone: "12025550142",
    app_metadata,
    user_metadata,
  };
  const outsiders = await strangers(PROJECT_URL);
  const { default: publishable } = keys.publishable;
  return {
    keys,
    user,
    other: {
      ...user,
      id: otherId,
      email: `other-${otherId.slice(-8)}@example.com`,
      phone: "12025550187",
    },
    claims,
    forged: Object.values(outsiders).flat().flatMap(credentialsIn),
    callers: {
      ...outsiders,
      publishable: [{ apikey: publishable }, keyAndBearer(publishable)],
      user: [
        keyAndBearer(publishable, await sign(claims, keys.signing[0])),
        keyAndBearer(keys.anon, await sign(claims, keys.jwtSecret)),
      ],
      secret: [{ apikey: keys.secret.default }],
      anon: [keyAndBearer(keys.anon)],
      service_role: [keyAndBearer(keys.serviceRole)],
    },
  };
}

/**
 * The cast with a key, and a caller, for each rule such as `secret:billing`
 * that the source names.
 */
export function withNamedKeys(cast: Cast, { text }: SourceHints): Cast {
  const keys = {
    ...cast.keys,
    publishable: { ...cast.keys.publishable },
    secret: { ...cast.keys.secret },
  };
  const callers = { ...cast.callers };
  for (
    const [rule, kind, name] of text.matchAll(
      /(?<=["'`])(secret|publishable):(\w+)/g,
    )
  ) {
    if (kind !== "secret" && kind !== "publishable") continue;
    if (!Object.hasOwn(keys[kind], name)) {
      keys[kind] = { ...keys[kind], [name]: newKey(kind) };
    }
    callers[rule] = [{ apikey: keys[kind][name] }];
  }
  return { ...cast, keys, callers };
}

/** The keys and tokens in a caller's headers. */
export function credentialsIn(headers: Record<string, string>): string[] {
  return Object.values(headers).map((value) => value.replace(/^Bearer /, ""));
}

/** Whether this kind of caller has no credential of the project's. */
export function isStranger(caller: string): boolean {
  return STRANGERS.some((stranger) => stranger === caller);
}

/** Whether anybody at all can call in this way. */
export function isAnybody(caller: string): boolean {
  return isStranger(caller) || PUBLIC.includes(caller);
}
