import { Buffer } from "node:buffer";
import { unverifiedClaims } from "../../../shared/lib/values.ts";
import { environmentOf, sign } from "../../local/gateway/keys.ts";
import type { Prepared } from "../../local/runtime/prepare.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { HEADER_ID } from "../hints/values.ts";
import { type Cast, credentialsIn, PROJECT_URL } from "../mocks/credentials.ts";
import type { Circumstances, Effect } from "../mocks/effects.ts";
import type { Mocks, Scene } from "../mocks/mod.ts";
import { hostEffect } from "../mocks/other_hosts.ts";
import { callFor } from "../requests/request.ts";
import type { Shape } from "../requests/shapes.ts";
import { type Sandbox, startSandbox } from "../sandbox/mod.ts";
import type { Call, Observation } from "../sandbox/protocol.ts";
import { isCredential, soundsLike } from "../words.ts";
import type { Send } from "./every_caller.ts";
import type { Aftermath } from "./judge.ts";

const DATABASE_URL = "postgresql://postgres:made-up@127.0.0.1:5432/postgres";
/** How often a function is started anew, so that a limit which it keeps in memory forgets the caller. */
const MAX_RESTARTS = 12;

/** A function that has booted, and takes calls. */
export interface Booted extends AsyncDisposable {
  readonly send: Send;
}

/** Boots a function with the made-up project's variables, and these. Each call gets a scene of its own. */
export async function boot(
  prepared: Prepared,
  hints: SourceHints,
  cast: Cast,
  mocks: Mocks,
  variables: Record<string, string>,
): Promise<Booted> {
  if (prepared.error) throw new Error(prepared.error);
  const { keys } = cast;
  const { anon, serviceRole, jwtSecret } = keys;
  const start = async (): Promise<Sandbox> => {
    await using scene = mocks({
      credentials: [],
      guesses: [],
      inputs: [],
      pretend: true,
    });
    return await startSandbox(prepared, {
      variables: {
        ...variables,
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
  };
  let sandbox = await start();
  let restarts = 0;
  let served = 0;

  const send: Send = async (shape, given, staging) => {
    const headers = !staging?.metadata ? given : {
      ...given,
      authorization: `Bearer ${await sign({
        ...cast.claims,
        user_metadata: staging.metadata,
      }, keys.signing[0])}`,
    };
    const circumstances = {
      ...presented(shape, headers),
      pretend: shape.pretend || staging !== undefined,
      staging,
    };
    const call = callFor(prepared.slug, shape, headers);
    {
      await using scene = mocks(circumstances);
      const answer = await sandbox.call(call, scene.answer, scene.sql);
      const isFresh = served++ === 0;
      if (
        answer.status !== 429 || !staging || isFresh ||
        ++restarts > MAX_RESTARTS
      ) {
        const effects = [
          ...scene.effects.map((effect): Effect =>
            answer.readCredentials && isForNobody(effect)
              ? { ...effect, kind: "check" }
              : effect
          ),
          ...[...new Set(answer.sockets)].map(hostEffect),
          ...revealed(answer, cast, circumstances.credentials),
        ];
        const isUser = circumstances.credentials.some((token) =>
          unverifiedClaims(token)?.sub === cast.user.id
        );
        return {
          shape,
          answer,
          effects,
          aftermath: staging && await aftermathOf(scene, call, answer, isUser),
        };
      }
    }
    await sandbox[Symbol.asyncDispose]();
    [sandbox, served] = [await start(), 0];
    return send(shape, given, staging);
  };
  return { send, [Symbol.asyncDispose]: () => sandbox[Symbol.asyncDispose]() };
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

async function aftermathOf(
  scene: Scene,
  call: Call,
  answer: Observation,
  isUser: boolean,
): Promise<Aftermath> {
  const returned = withBase64Decoded(
    `${answer.whole} ${Object.values(answer.headers)}`,
  );
  const left = [
    returned,
    ...[answer.sent, ...scene.sentOut].map(withBase64Decoded),
  ].join(" ");
  const { population, scratch } = await scene.backend.open() ?? {};
  if (!population || !scratch) {
    return { left, judged: false, harms: [], changes: [] };
  }
  const sent = `${call.url} ${Object.values(call.headers)} ${call.body}`;
  const seen = {
    as: isUser ? "caller" : "anon",
    sent,
    left,
    answer: returned,
    concealed: scene.backend.staging?.concealed?.row,
  } as const;
  return {
    left,
    judged: true,
    returnsMarker: population.judge.leaked(seen).length === 0 ||
      population.judge.leaked({ ...seen, left: returned }).length > 0,
    harms: await population.harmsIn(scratch, seen),
    changes: scene.effects.some(({ kind }) => kind === "write")
      ? await population.changesIn(scratch)
      : [],
  };
}

/** Mail and files often travel as base64. */
function withBase64Decoded(text: string): string {
  const decoded = text.match(/[\w+/-]{24,}/g)?.slice(0, 50).map((run) =>
    Buffer.from(run, "base64").toString("latin1")
  );
  return `${text} ${decoded?.join(" ") ?? ""}`;
}

/** The secrets that an answer gives away. Their loss is as lasting as a write. */
function revealed(
  { text, madeUp }: Observation,
  { keys }: Cast,
  own: readonly string[],
): Effect[] {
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
    text.includes(value) && !own.includes(value)
  )
    .map(([target, , role]) => ({
      verb: "gives away",
      target,
      role,
      kind: "write",
    }));
}
