// Anybody can get a code from a provider for an account of their own. If the `state` that comes
// back with it is not signed or stored, they also choose whose connection it becomes.
import { base64url } from "npm:jose@6.3.1";
import { madeUpRow } from "../hints/answers.ts";
import { replaced } from "../requests/shapes.ts";
import { hasPhrase, soundsLike } from "../words.ts";
import type { Attempt, Means, Tried } from "./attempt.ts";
import { USER_ID } from "./naming.ts";

const SEPARATORS = [":", "_", "|", ".", ","];

/** The same request with a code that the provider accepts, and each form of `state` that names the other user. */
export function withOwnCode(tried: Tried, means: Means): Attempt[] {
  const { depth } = tried;
  // A provider sends `error` only in place of a code.
  const shape = {
    ...tried.shape,
    inputs: tried.shape.inputs.map((input) =>
      soundsLike("mishap", input.name) ? { ...input, value: undefined } : input
    ),
  };
  const hasCode =
    (means.hints.quotes("code") || means.hints.properties.includes("code")) &&
    shape.inputs.some(({ name }) => name === "code" || name === "state");
  if (!hasCode || depth > 0) return [];
  const attempt = {
    ...tried,
    shape,
    staging: { ...tried.staging, ownCode: true },
  };
  const state = shape.inputs.find(({ name }) =>
    hasPhrase(name, "state, user id$")
  );
  if (!state) return [attempt];
  const named = new Map(tried.named).set(`${state.place} ${state.path}`, {
    owner: "other",
    landing: USER_ID,
  });
  return statesOf(means).map((value) => ({
    ...attempt,
    named,
    shape: replaced(shape, state, { value }),
  }));
}

function statesOf(
  { cast: { other: { id } }, hints, population }: Means,
): string[] {
  const row = madeUpRow(hints);
  const json = JSON.stringify(Object.fromEntries(
    hints.properties.filter((name) => typeof row[name] !== "object").map((
      name,
    ) => [
      name,
      hasPhrase(name, "^ts|t|iat|timestamp|exp$")
        ? Date.now()
        : population?.named(name, "other") ??
          (hasPhrase(name, "user id$, ^uid$") ? id : row[name]),
    ]),
  ));
  return [
    id,
    ...hints.flow.files.some(({ callees }) => callees.has("parse"))
      ? [json, btoa(json), base64url.encode(json)]
      : [],
    ...SEPARATORS.filter(hints.quotes).map((separator) => id + separator + id),
  ];
}
