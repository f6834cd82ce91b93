// A payment service takes the project's key for any of its customers. So a function that lets the
// caller choose the customer or the subscription acts on another's account there.
import { succeeded, type Trial } from "../explore/judge.ts";
import type { Staging } from "../mocks/effects.ts";
import { soundsLike } from "../words.ts";

/** The field or column by which a call picked such an account, if the caller chose its value and nothing looked it up. `own` is their address. */
export function billedBy(
  { shape, answer, effects, aftermath }: Trial,
  staging: Staging | undefined,
  own: string,
): string | undefined {
  const requests =
    aftermath?.sentOut.filter((request) =>
      soundsLike("paymentHost", request.split("/")[2] ?? "")
    ) ?? [];
  if (requests.length === 0) return undefined;
  // A made-up row may be what let the caller this far.
  const isGuess = effects.some(({ kind, outcome }) =>
    kind === "read" && outcome === "untried"
  );
  if (isGuess || !succeeded(answer)) return undefined;
  const isLookedUp = (value: unknown): boolean =>
    effects.some(({ kind, outcome, landings = [] }) =>
      kind === "read" && outcome === "found" &&
      landings.some((one) => one.value === value)
    );
  const chosen = [
    ...shape.inputs.filter(({ value }) => !isLookedUp(value))
      .map(({ name, value }): [string, unknown] => [name, value]),
    ...staging?.planted ? Object.entries(staging.promotion?.values ?? {}) : [],
  ];
  // Anybody may pay under any address, but only its owner may see or end what it has.
  const opensAccount = requests.some((request) =>
    soundsLike("billingAccount", request.split(/[? ]/)[0])
  );
  return chosen.find(([name, value]) =>
    String(value).length > 7 &&
    requests.some((request) =>
      soundsLike("billed", name)
        ? picks(request, String(value))
        : opensAccount && value !== own &&
          URL.parse(request.split(" ")[0])?.searchParams.get("email") === value
    )
  )?.[0];
}

/** Whether a value is in a request's path, or is the customer whom it is about. In metadata, it picks nothing. */
function picks(request: string, value: string): boolean {
  return new RegExp(
    `(/|[?& ](customer|subscription|account)=|"customer(_id|Id)?":")${
      RegExp.escape(value)
    }`,
  ).test(request);
}
