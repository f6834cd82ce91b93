// Another service takes the project's credential for all that it keeps, as the database takes a
// secret key. It holds nothing of the two users', so there the requests alone decide.
import type { Cast } from "../mocks/credentials.ts";
import type { Call } from "../sandbox/protocol.ts";
import { hasPhrase, isCredential, soundsLike } from "../words.ts";
import { heedsCaller, namesCaller, type Tried } from "./attempt.ts";
import type { Loss } from "./harms.ts";
import type { Slot } from "./slots.ts";

/** What a call did at one host with the project's credential, and with no regard to its caller. */
interface Dealing {
  readonly host: string;
  readonly writes: boolean;
  /** The id in the caller's request that picked the thing there. */
  readonly pickedBy?: Slot;
  /** Whether that id is a user's or a team's, or the host keeps records of people. */
  readonly isPersonal: boolean;
}

/** A write to what a user's or a team's id picks at another service. */
export function lossElsewhere(tried: Tried, cast: Cast): Loss | undefined {
  const { host, pickedBy } =
    dealingsIn(tried, cast).find(({ writes, pickedBy }) =>
      writes && pickedBy && namesPeople(pickedBy)
    ) ?? {};
  return pickedBy && {
    deed:
      `writes at ${host} with your credentials, to whatever ${pickedBy.name} names there. That could not be tried, so it was judged by its calls`,
    fix:
      "Take that id from `caller.user.id`, or check first that the caller may act for it.",
  };
}

/** Any other dealing that may reach somebody's records, as the end of a sentence. */
export function doubtElsewhere(tried: Tried, cast: Cast): string | undefined {
  const open = dealingsIn(tried, cast).find((
    { writes, pickedBy, isPersonal },
  ) => isPersonal && (!writes || pickedBy));
  return open &&
    `${
      open.writes ? "changes" : "reads"
    } records at ${open.host} with your credentials. Whose they are cannot be seen from here`;
}

function dealingsIn(tried: Tried, cast: Cast): Dealing[] {
  const { answer, effects, slots, aftermath } = tried;
  const { id, email } = cast.user;
  const asksForCaller = answer.readCredentials &&
    [id, email, encodeURIComponent(email)].some((own) =>
      aftermath?.sentOut.join().includes(own)
    );
  if (
    [401, 403].includes(answer.status) || asksForCaller ||
    namesCaller(tried, cast) || heedsCaller(tried, cast)
  ) return [];
  const theirs = slots.filter(({ name }) => isCredential(name))
    .map(({ value }) => value).concat("undefined");
  return effects.flatMap(({ kind, target: host, sent: request }) => {
    if (kind !== "outside" || !request) return [];
    const headers = Object.values(request.headers).join();
    if (theirs.some((value) => headers.includes(value))) return [];
    const { hostname = "", pathname = "" } = URL.parse(request.url) ?? {};
    const isSigned = "authorization" in request.headers ||
      Object.values(answer.madeUp).some((value) =>
        value.length > 31 && (request.url + headers).includes(value)
      );
    const ids = slots.filter(({ name, value, chosen }) =>
      isSigned && !chosen && hasPhrase(name, "id|uid$") &&
      pathname.split("/").includes(value)
    );
    const pickedBy = ids.find(namesPeople) ?? ids[0];
    return {
      host,
      writes: writes(request),
      pickedBy,
      isPersonal: soundsLike("recordsHost", hostname + pathname) ||
        pickedBy !== undefined &&
          (namesPeople(pickedBy) ||
            /^(PUT|PATCH|DELETE)$/.test(request.method)),
    };
  });
}

function namesPeople({ name }: Slot): boolean {
  return soundsLike("userColumn", name) ||
    soundsLike("team", name.replace(/_?id$/i, ""));
}

/** A search may be sent as a POST. */
function writes({ method, url, body = "" }: Call): boolean {
  return method !== "GET" &&
    (!soundsLike("query", `${new URL(url).pathname} ${body.slice(0, 10)}`) ||
      body.includes("mutation"));
}
