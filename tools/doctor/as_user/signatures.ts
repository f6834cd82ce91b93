// What a function signs with its secret is believed elsewhere, and so is what a provider signs with it.
import { Buffer } from "node:buffer";
import type { Trial } from "../explore/judge.ts";
import type { Cast } from "../mocks/credentials.ts";
import { replaced } from "../requests/shapes.ts";
import { unpacked } from "../users/unpack.ts";
import { hasPhrase } from "../words.ts";
import type { Attempt, Tried } from "./attempt.ts";
import type { Loss } from "./harms.ts";

/**
 * A provider hands a user the signature of their own payment's ids, to pass on. So the same request
 * gets the signature that the function expects. The ids that it covers are then fixed, and no others.
 */
export function withOwnSignature(tried: Tried): Attempt[] {
  const { shape, answer, ending, staging } = tried;
  const field = shape.inputs.find(({ place, name }) =>
    place === "body" && hasPhrase(name, "signature$")
  );
  if (!field || ending === "done") return [];
  return answer.digests.flatMap(({ text, hex }) => {
    const covered = shape.inputs.filter(({ value }) =>
      String(value).length > 4 && text.includes(String(value))
    );
    const isOwn = covered.length > 0 &&
      covered.every(({ place, path, name }) =>
        hasPhrase(name, "id$") && !tried.named.has(`${place} ${path}`)
      );
    return !isOwn ? [] : {
      ...tried,
      shape: covered.reduce(
        (shape, input) =>
          replaced(shape, input, { chosen: true, standsFor: "their own" }),
        replaced(shape, field, {
          value: hex,
          chosen: true,
          standsFor: "their own",
        }),
      ),
      staging: { ...staging, ownSecret: true },
    };
  });
}

/** A token or a `state` for the other user alone, which the function signed and gave to the caller. */
export function signedForOther(
  { answer, shape }: Trial,
  { user, other }: Cast,
): Loss | undefined {
  if (!JSON.stringify(shape).includes(other.id)) return undefined;
  const given = unpacked(
    `${answer.whole} ${Object.values(answer.headers)}`.replace(
      /%(\w\w)/g,
      (_, hex) => String.fromCharCode(parseInt(hex, 16)),
    ),
  );
  const isGiven = answer.digests.some(({ text, hex }) =>
    unpacked(text).includes(other.id) && !unpacked(text).includes(user.id) &&
    (["hex", "base64", "base64url"] as const).some((form) =>
      given.includes(Buffer.from(hex, "hex").toString(form).slice(0, 24))
    )
  );
  return !isGiven ? undefined : {
    deed: "signs that id with a secret of yours, and returns the signature",
    fix:
      "Sign only `caller.user.id`, since whoever checks that signature takes its holder for that user.",
  };
}
