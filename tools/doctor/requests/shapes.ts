import { maskKeys } from "../../lib/secrets.ts";
import type { Observation } from "../sandbox/protocol.ts";
import { isCredential, soundsLike } from "../words.ts";
import { choicesFor, type SourceHints } from "../hints/source_hints.ts";
import { branchesOf } from "./branches.ts";
import type { Route } from "../hints/routes.ts";
import { CALLERS_SITE, headerValueFor, valuesFor } from "../hints/values.ts";

/** One thing that a request carries. */
export interface Input {
  readonly place: "body" | "query" | "header";
  readonly path: readonly string[];
  readonly name: string;
  readonly value: unknown;
  /** Whether the value is one of several that send the function different ways. */
  readonly chosen?: boolean;
  /** Whether it leaves the usual way through the function. Such a value may prove wrong. */
  readonly detour?: boolean;
  /** Where a real caller has it from. A report says that, and not the value. */
  readonly standsFor?: "your app's" | "their own";
}

/** A request, apart from who sends it. */
export interface Shape extends Route {
  readonly inputs: readonly Input[];
  readonly encoding: "json" | "multipart" | "urlencoded";
  /** Whether the rows that it names exist, and other services answer. */
  readonly pretend: boolean;
}

const FILE_TYPE =
  /^((audio|video|image)\/[\w.+-]+|application\/pdf|text\/csv)$/;
const MAX_DEPTH = 8;

/** The first request to a route. */
export function plainShape(route: Route): Shape {
  return { ...route, inputs: [], encoding: "json", pretend: false };
}

/** The shape with what the function looked for and missed: one for each way that it may then go. */
export function filled(
  shape: Shape,
  answers: readonly Observation[],
  hints: SourceHints,
): Shape[] {
  const inputs = new Map(shape.inputs.map((input) => [keyOf(input), input]));
  const added: Input[] = [];
  const add = (place: Input["place"], path: string[]): void => {
    const name = path[path.length - 1];
    if (inputs.has(keyOf({ place, path })) || path.length > MAX_DEPTH) return;
    const shipped = hints.shipped?.find((secret) =>
      choicesFor(name, hints).includes(secret)
    );
    const value = shipped ??
      (place === "header"
        ? headerValueFor(name)
        : encoding === "multipart" && path.length === 1 && isFile(name)
        ? hints.strings.find((text) => FILE_TYPE.test(text)) ?? "image/png"
        : valuesFor(name, hints)[0]);
    added.push({
      place,
      path,
      name,
      value,
      ...shipped && { chosen: true, standsFor: "your app's" as const },
    });
    inputs.set(keyOf({ place, path }), added[added.length - 1]);
  };
  let { encoding } = shape;
  for (const { asked } of answers) {
    if (asked.body === "form") {
      encoding = encoding === "json" ? "multipart" : encoding;
    }
    // It read the body as text, and then looked for parameters: they are in the body.
    const isParsed = asked.body === "text" &&
      hints.flow.feeds("text", "URLSearchParams");
    // No read is seen of a copy of the parameters or of a form.
    const copied = isParsed || asked.body === "form" ||
        asked.whole.some(([place]) => place === "query")
      ? hints.flow.namesReadFrom("fromEntries")
      : [];
    if (isParsed && asked.query.length + copied.length > 0) {
      encoding = "urlencoded";
    }
    copied.forEach((name) =>
      add(asked.body === "form" ? "body" : "query", [name])
    );
    asked.fields.forEach((path) => add("body", path));
    asked.query.forEach((name) => add("query", [name]));
    asked.headers.filter((name) => !soundsLike("incidentalHeader", name))
      .forEach((name) => add("header", [name]));
  }
  // Some routers parse the query or a form themselves. Then only the error says what is missing.
  for (const { status, text, asked } of added.length === 0 ? answers : []) {
    if (status !== 400 && status !== 422) continue;
    // No read is seen of a copy, either.
    const said = text.slice(text.indexOf(":") + 1).split(/\W+/);
    for (const [place, ...path] of asked.whole.slice(0, 1)) {
      hints.properties.filter((name) => said.includes(name))
        .forEach((name) => add(place, [...path, name]));
    }
    if (!/missing|required/i.test(text)) continue;
    for (const name of hints.flow.namesReadFrom("query", "fromEntries")) {
      add("query", [name]);
    }
    for (const name of hints.flow.namesReadFrom("parseBody")) {
      add("body", [name]);
      encoding = "multipart";
    }
  }
  if (added.length === 0 && encoding === shape.encoding) {
    return [
      ...withOrigins(shape, answers, hints),
      ...withAgents(shape, answers, hints),
    ];
  }

  return branchesOf(
    { ...shape, encoding, inputs: [...inputs.values()] },
    added,
    hints,
  );
}

/** Only a browser is honest about its origin, so a function that checks nothing else is open. */
function withOrigins(
  shape: Shape,
  answers: readonly Observation[],
  hints: SourceHints,
): Shape[] {
  const refusal = answers.find(({ status, text, asked }) =>
    asked.headers.includes("origin") &&
    (status === 403 || status >= 400 && /origin/i.test(text))
  );
  if (!refusal) return [];
  const origins = [...Object.values(refusal.madeUp), ...hints.strings]
    .filter((text) => /^https?:\/\/[\w.:-]+$/.test(text));
  return [...origins.slice(0, 4), CALLERS_SITE].map((value) =>
    withHeader(shape, "origin", { value })
  );
}

/** Nor is any client honest about its name, by which some functions know their scheduler. */
function withAgents(
  shape: Shape,
  answers: readonly Observation[],
  { flow }: SourceHints,
): Shape[] {
  const name = "user-agent";
  const isRefused = answers.some(({ status }) => [401, 403].includes(status));
  if (!isRefused || shape.inputs.some((one) => one.name === name)) return [];
  return [name, "User-Agent"].flatMap((one) => flow.usageOf(one).uses)
    .flatMap(({ test, values }) => test.how === "default" ? [] : values)
    .filter((value) => /^[ -~]{3,40}$/.test(String(value))).slice(0, 3)
    .map((value) =>
      withHeader(shape, name, { value, chosen: true, detour: true })
    );
}

/** The shape with one more header. */
export function withHeader(
  shape: Shape,
  name: string,
  how: Pick<Input, "value" | "chosen" | "detour">,
): Shape {
  const header: Input = { place: "header", path: [name], name, ...how };
  return { ...shape, inputs: [...shape.inputs, header] };
}

/** The shape with one input changed. */
export function replaced(
  shape: Shape,
  input: Input,
  change: Partial<Input>,
): Shape {
  return {
    ...shape,
    inputs: shape.inputs.map((other) =>
      other === input ? { ...input, ...change } : other
    ),
  };
}

/** Whether the request carries a guess at a credential. */
export function hasGuess({ inputs }: Shape): boolean {
  return inputs.some(({ name, value }) =>
    isCredential(name) && value !== undefined
  );
}

/** The shape as somebody would send it who knows one of the function's own secrets. */
export function knowing(shape: Shape, secret: string): Shape {
  return {
    ...shape,
    inputs: shape.inputs.map((input) =>
      isCredential(input.name) ? { ...input, value: secret } : input
    ),
  };
}

/** Such as `POST /admin with action "reset"`. */
export function describeShape(
  slug: string,
  { method, path, inputs }: Shape,
): string {
  const choices = inputs.filter(({ chosen }) => chosen).map((
    { name, value, standsFor },
  ) =>
    standsFor
      ? `${standsFor} ${name}`
      : value === undefined
      ? `no ${name}`
      : `${name} ${JSON.stringify(value)}`
  );
  const route = `${method} /${slug}${path.replace(/[\da-f-]{36}/g, ":id")}`;
  return choices.length > 0
    ? maskKeys(`${route} (${choices.join(", ")})`)
    : route;
}

function keyOf({ place, path }: Pick<Input, "place" | "path">): string {
  return JSON.stringify([place, path]);
}

/** In a form, the value of such a field is the type of the file that is sent. */
export function isFile(name: string): boolean {
  return soundsLike("file", name);
}
