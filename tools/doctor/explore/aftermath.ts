import { unverifiedClaims } from "../../../shared/lib/values.ts";
import { ACCOUNTS } from "../mocks/auth.ts";
import type { Cast } from "../mocks/credentials.ts";
import {
  type Circumstances,
  type Effect,
  holds,
  qualified,
} from "../mocks/effects.ts";
import type { Scene } from "../mocks/mod.ts";
import type { Call, Observation } from "../sandbox/protocol.ts";
import type { Change, Harm } from "../users/mod.ts";
import { unpacked } from "../users/unpack.ts";
import { soundsLike } from "../words.ts";

/** What a call left behind. */
export interface Aftermath {
  /** The answer, and all that went to other hosts. */
  readonly left: string;
  /** Its requests of other hosts, each as text that starts with the URL. */
  readonly sentOut: readonly string[];
  /** Whether there were rows to judge by. */
  readonly judged: boolean;
  /** A table of which it read the other user's private text past RLS. */
  readonly saw?: string;
  /** Whether it mails the user whose id it is given, for whoever asks. That gives their data to nobody else, so it is no harm. */
  readonly mailsOther?: boolean;
  readonly harms: readonly Harm[];
  readonly changes: readonly Change[];
}

/** Has the two users' judge weigh a call, while its scene is still open. */
export async function aftermathOf(
  scene: Scene,
  call: Call,
  answer: Observation,
  { credentials, inputs }: Circumstances,
  cast: Cast,
): Promise<Aftermath> {
  const isUser = credentials.some((token) =>
    unverifiedClaims(token)?.sub === cast.user.id
  );
  const returned = unpacked(
    `${answer.whole} ${Object.values(answer.headers)}`,
  );
  const { sentOut } = scene;
  const outbound = [answer.sent, ...sentOut].map(unpacked);
  const left = [returned, ...outbound].join(" ");
  const { population, scratch } = await scene.backend.open() ?? {};
  if (!population || !scratch) {
    return { left, sentOut, judged: false, harms: [], changes: [] };
  }
  const { promotion } = scene.backend.staging ?? {};
  const sent = [
    call.url,
    Object.values(call.headers),
    call.body,
    Object.values(promotion?.values ?? {}),
  ].join(" ");
  const named = population.addressesOfOther().filter((one) =>
    sent.includes(one)
  );
  // A request that names a row may pair it with an address of the caller's, so that mail counts.
  const addresses = sent.includes(cast.other.id)
    ? [cast.other.email, ...named]
    : named;
  const mails = outbound.filter((request) =>
    isMailTo(addresses, request) && !request.includes(cast.user.email)
  );
  const seen = {
    as: isUser ? "caller" : "anon",
    sent,
    left: [returned, ...outbound.filter((one) => !mails.includes(one))].join(
      " ",
    ),
    opened: [401, 403].includes(answer.status) ? "" : scene.opened.join(" "),
    answer: returned,
    isUnasked: isUnasked(
      scene.effects,
      answer.readCredentials ? left : undefined,
      cast,
    ),
    isJob: !answer.readCredentials && !sent.includes(cast.user.id) &&
      runsAlike(scene.effects, inputs.filter((one) => one !== cast.user.id)),
    concealed: scene.backend.staging?.concealed?.row,
  } as const;
  const changes = scene.effects.some(({ kind }) => kind === "write")
    ? await population.changesIn(scratch)
    : [];
  return {
    left,
    sentOut,
    judged: true,
    saw: population.judge.leaked({ ...seen, left: scene.given.join(" ") })
      .find(({ kind }) => kind === "text")?.row.table,
    // Anybody may have a code or a link sent to an address that they name.
    mailsOther: mails.length > 0 && seen.isUnasked && named.length === 0,
    harms: (await population.harmsIn(scratch, seen)).filter((harm) =>
      !isPublished(harm, scene)
    ),
    changes,
  };
}

/** Whether a request is a mail to one of these addresses, with nothing in it that leads to the caller. */
function isMailTo(addresses: readonly string[], request: string): boolean {
  const text = request.replaceAll("%40", "@");
  return !/caller(\d*@|\.invalid)/.test(text) &&
    addresses.some((address) =>
      new RegExp(
        `("to":[[{"]*(email":")?|\\bto=|^to: .*)${RegExp.escape(address)}`,
        "im",
      ).test(text)
    );
}

/** Whether a read is of what the other user is taken to have published. A token or an address in another table is not. */
function isPublished(
  { kind, table, columns }: Harm,
  { backend, effects }: Scene,
): boolean {
  const isPrivate = columns.some((column) =>
    (["secretColumn", "address", "phone"] as const).some((kind) =>
      soundsLike(kind, column)
    )
  );
  return kind === "reads" && backend.staging?.published === true &&
    (!isPrivate ||
      effects.some(({ arranged, target }) =>
        arranged && qualified(target) === table
      ));
}

/** Whether a call did what it does for any request. A new account is the caller's own. */
function runsAlike(effects: readonly Effect[], inputs: string[]): boolean {
  return effects.every(({ verb, target, kind, landings = [] }) =>
    kind === "note" || !(verb === "creates" && target === ACCOUNTS) &&
      landings.every(({ value }) => inputs.every((one) => !holds(value, one)))
  );
}

/** Whether a call went neither by its caller nor to the admins. `left` is absent if it never looked at the caller. */
function isUnasked(
  effects: readonly Effect[],
  left: string | undefined,
  { user }: Cast,
): boolean {
  const values = effects.flatMap(({ landings = [] }) =>
    landings.map(({ value }) => value)
  );
  const heeds = left !== undefined &&
    (`${values} ${left.replaceAll(user.email, "")}`.includes(user.id) ||
      effects.some(({ role }) => role === "authenticated"));
  return !heeds && !values.some((value) => soundsLike("privileged", value));
}
