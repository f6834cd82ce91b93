import { unverifiedClaims } from "../../../shared/lib/values.ts";
import { sign } from "../../local/gateway/keys.ts";
import { CALLERS_SITE, HEADER_ID } from "../hints/values.ts";
import { type Cast, credentialsIn } from "../mocks/credentials.ts";
import type { Circumstances, Effect } from "../mocks/effects.ts";
import type { Mocks } from "../mocks/mod.ts";
import { hostEffect } from "../mocks/other_hosts.ts";
import { callFor } from "../requests/request.ts";
import type { Shape } from "../requests/shapes.ts";
import type { Observation } from "../sandbox/protocol.ts";
import { isCredential, soundsLike } from "../words.ts";
import { aftermathOf } from "./aftermath.ts";
import type { Send } from "./every_caller.ts";
import { siblingsAmong } from "./siblings.ts";
import { type Bootable, start } from "./start.ts";

/** How often a function is started anew, so that a limit which it keeps in memory forgets the caller. */
const MAX_RESTARTS = 30;

/** A function that has booted, and takes calls. */
export interface Booted extends AsyncDisposable {
  readonly send: Send;
}

/** Boots one of the project's functions with these variables. Each call gets a scene of its own. */
export async function boot(
  own: Bootable,
  functions: readonly Bootable[],
  cast: Cast,
  mocks: Mocks,
  variables: Record<string, string>,
): Promise<Booted> {
  let sandbox = await start(own, cast, mocks, variables);
  const siblings = siblingsAmong(functions, cast, mocks);
  let restarts = 0;
  let served = 0;

  const send: Send = async (shape, given, staging) => {
    const headers = !staging?.metadata ? given : {
      ...given,
      authorization: `Bearer ${await sign({
        ...cast.claims,
        user_metadata: staging.metadata,
      }, cast.keys.signing[0])}`,
    };
    const circumstances = {
      ...presented(shape, headers),
      pretend: shape.pretend || staging !== undefined,
      staging,
    };
    const call = {
      ...callFor(own.slug, shape, headers),
      forced: staging?.forced,
    };
    {
      await using scene = mocks(circumstances, staging && siblings.follow);
      const answer = await sandbox.call(
        call,
        scene.answerTo(own.hints),
        scene.sql,
      );
      const isFresh = served++ === 0;
      if (
        answer.status !== 429 || isFresh ||
        ++restarts > MAX_RESTARTS
      ) {
        const effects = [
          ...scene.effects.map((effect): Effect =>
            answer.readCredentials && isForNobody(effect)
              ? { ...effect, kind: "check" }
              : effect
          ),
          ...[...new Set(answer.sockets)].map(hostEffect),
          ...revealed(answer, scene.sentOut, cast, circumstances.credentials),
        ];
        return {
          shape,
          answer,
          effects,
          aftermath: staging &&
            await aftermathOf(scene, call, answer, circumstances, cast),
        };
      }
    }
    await sandbox[Symbol.asyncDispose]();
    [sandbox, served] = [await start(own, cast, mocks, variables), 0];
    return send(shape, given, staging);
  };
  return {
    send,
    async [Symbol.asyncDispose](): Promise<void> {
      await sandbox[Symbol.asyncDispose]();
      await siblings[Symbol.asyncDispose]();
    },
  };
}

function presented(
  { inputs, path }: Shape,
  headers: Record<string, string>,
): Omit<Circumstances, "pretend"> {
  const sent = inputs.filter(({ value }) => value !== undefined);
  const valuesOf = (some: Shape["inputs"]): string[] =>
    some.flatMap(({ value }) => value).filter((value) =>
      typeof value !== "object"
    ).map(String);
  const credentials = [
    ...credentialsIn(headers),
    ...valuesOf(
      sent.filter(({ place, name, value }) =>
        place === "header" && (isCredential(name) || value === HEADER_ID)
      ),
    ),
  ];
  return {
    credentials,
    guesses: valuesOf(sent.filter(({ name }) => isCredential(name))),
    inputs: [
      ...valuesOf(
        sent.filter(({ place, chosen }) => place !== "header" && !chosen),
      ),
      ...path.split("/").filter((part) => /\d/.test(part)),
      // A forged token's user is the caller's own text as well.
      ...credentials.flatMap((token) => unverifiedClaims(token)?.sub ?? []),
    ],
  };
}

/** The public key has no `sub`, so a function that only decodes it looks for the user "undefined". */
function isForNobody({ landings = [] }: Effect): boolean {
  return landings.some(({ value, use }) =>
    value === "undefined" && use !== "write"
  );
}

/** The secrets that an answer gives away, or a request to a URL of the caller's. Their loss is as lasting as a write. */
function revealed(
  { text, madeUp }: Observation,
  sentOut: readonly string[],
  { keys }: Cast,
  own: readonly string[],
): Effect[] {
  const given = [
    text,
    ...sentOut.filter((one) => one.startsWith(CALLERS_SITE)),
  ];
  const secrets = [
    ...[keys.serviceRole, keys.secret.default].map((
      key,
    ) => ["a key that acts", key, "service_role"]),
    ...Object.entries(madeUp).filter(([name, value]) =>
      /[\da-f]{64}$/.test(value) && soundsLike("secretVariable", name) &&
      !soundsLike("publicVariable", name)
    ).map(([name, value]) => [`the value of ${name}`, value]),
  ];
  return secrets.filter(([, value]) =>
    given.some((one) => one.includes(value)) && !own.includes(value)
  )
    .map(([target, , role]) => ({
      verb: "gives away",
      target,
      role,
      kind: "write",
    }));
}
