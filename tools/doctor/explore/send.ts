import { unverifiedClaims } from "../../../shared/lib/values.ts";
import type { Prepared } from "../../local/runtime/prepare.ts";
import { environmentOf } from "../../local/gateway/keys.ts";
import { type Sandbox, startSandbox } from "../sandbox/mod.ts";
import type { Observation } from "../sandbox/protocol.ts";

import type { Effect } from "../mocks/effects.ts";
import { isCredential } from "../words.ts";
import { hostEffect } from "../mocks/other_hosts.ts";
import type { Mocks } from "../mocks/mod.ts";

import { type Cast, credentialsIn, PROJECT_URL } from "../mocks/credentials.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Send } from "./every_caller.ts";
import { callFor } from "../requests/request.ts";
import { HEADER_ID, variableSets } from "../hints/values.ts";

const DATABASE_URL = "postgresql://postgres:made-up@127.0.0.1:5432/postgres";

/** Boots a function with the made-up project's variables. */
export async function boot(
  prepared: Prepared,
  hints: SourceHints,
  { keys }: Cast,
  mocks: Mocks,
): Promise<Sandbox> {
  if (prepared.error) throw new Error(prepared.error);
  const { anon, serviceRole, jwtSecret } = keys;
  await using scene = mocks({
    credentials: [],
    guesses: [],
    texts: [],
    pretend: true,
  });
  return await startSandbox(prepared, {
    variables: {
      ...variableSets(hints)[0],
      ...environmentOf(keys, PROJECT_URL),
      SUPABASE_DB_URL: DATABASE_URL,
      SUPABASE_FUNCTION_SLUG: prepared.slug,
    },
    names: hints.variables,
    stock: {
      url: PROJECT_URL,
      databaseUrl: DATABASE_URL,
      publishable: keys.publishable.default,
      secret: keys.secret.default,
      anon,
      serviceRole,
      jwtSecret,
    },
  }, scene.answer);
}

/** Makes calls to a booted function, each in a scene of its own, and gathers what each did. */
export function sender(
  slug: string,
  sandbox: Sandbox,
  cast: Cast,
  mocks: Mocks,
): Send {
  return async (shape, headers) => {
    const inHeaders = shape.inputs.filter(({ place, name, value }) =>
      place === "header" && (isCredential(name) || value === HEADER_ID)
    );
    const credentials = [
      ...credentialsIn(headers),
      ...inHeaders.map(({ value }) => String(value)),
    ];
    const guesses = shape.inputs.filter(({ name }) => isCredential(name)).map((
      { value },
    ) => String(value));
    const texts = shape.inputs.flatMap(({ place, value }) =>
      place !== "header" && typeof value === "string" && value.length > 15
        ? [value]
        : []
    );
    // A forged token's user is the caller's own text as well.
    texts.push(
      ...credentials.flatMap((token) => unverifiedClaims(token)?.sub ?? []),
    );
    await using scene = mocks({
      credentials,
      guesses,
      texts,
      pretend: shape.pretend,
    });
    const answer = await sandbox.call(
      callFor(slug, shape, headers),
      scene.answer,
      scene.sql,
    );
    const effects = [
      // The public key has no `sub`, so a function that only decodes it looks
      // for the user "undefined".
      ...scene.effects.map(({ forNobody, ...effect }): Effect =>
        forNobody && answer.readCredentials
          ? { ...effect, kind: "check" }
          : effect
      ),

      ...[...new Set(answer.sockets)].map(hostEffect),
      ...revealed(answer, cast, credentials),
    ];
    return { shape, answer, effects };
  };
}

/** The secrets that an answer gives away. Their loss is as lasting as a write. */
function revealed(
  { text, madeUp }: Observation,
  { keys }: Cast,
  own: string[],
): Effect[] {
  const secrets = [
    ...[keys.serviceRole, keys.secret.default].map((
      key,
    ) => ["a key that acts", key, "service_role"]),
    ...Object.entries(madeUp).filter(([name, value]) =>
      /(KEY|SECRET|TOKEN|PASSWORD)$/.test(name) &&
      !/PUBLI|ANON|SITE_KEY/.test(name) &&
      /[\da-f]{64}$/.test(value)
    ).map(([name, value]) => [`the value of ${name}`, value]),
  ];
  return secrets.filter(([, value]) =>
    text.includes(value) && !own.includes(value)
  )
    .map(([target, , role]) => ({
      verb: "gives away",
      target,
      role,
      kind: "write",
    }));
}
