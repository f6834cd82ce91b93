import type { Observation } from "../sandbox/protocol.ts";
import { isCredential, wordsOf } from "../words.ts";
import { all, choicesFor, type SourceHints } from "../hints/source_hints.ts";
import type { Route } from "../hints/routes.ts";
import { headerValueFor, valuesFor } from "../hints/values.ts";

/** One thing that a request carries. */
export interface Input {
  readonly place: "body" | "query" | "header";
  readonly path: readonly string[];
  readonly name: string;
  readonly value: unknown;
  /** Whether the value is one of several that send the function different ways. */
  readonly chosen?: boolean;
}

/** A request, apart from who sends it. */
export interface Shape extends Route {
  readonly inputs: readonly Input[];
  readonly encoding: "json" | "multipart" | "urlencoded";
  /** Whether the rows that it names exist, and other services answer. */
  readonly pretend: boolean;
}

/** Headers that say nothing of who calls or what they want. */
const INCIDENTAL =
  /^(origin|referer|upgrade|connection|range|via|forwarded|baggage|traceparent|tracestate|(accept|access-control|content|if|sec|cf|sentry|x-forwarded|x-client|x-supabase|x-vercel|x-envoy|fly|true-client)(-.*)?|x-(request|correlation|trace)-id)$/;
/** Fields that usually pick what a function does. */
const DISPATCHER =
  /\b(action|type|op|operation|event|mode|command|method|task|kind|endpoint|route|path|resource|step|status|table|object)$/;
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
    const value = place === "header"
      ? headerValueFor(name)
      : encoding === "multipart" && isFile(name)
      ? all(
        hints.text,
        /["']((?:audio|video|image)\/[\w.+-]+|application\/pdf|text\/csv)["']/g,
      )[0] ?? "image/png"
      : valuesFor(name, hints)[0];
    added.push({ place, path, name, value });
    inputs.set(keyOf({ place, path }), added[added.length - 1]);
  };
  let { encoding } = shape;
  for (const { asked } of answers) {
    if (asked.body === "form") {
      encoding = encoding === "json" ? "multipart" : encoding;
    }
    // It read the body as text, and then looked for parameters: they are in the body.
    if (
      asked.body === "text" && asked.query.length > 0 &&
      /URLSearchParams\(\w*(body|text|raw|await)/i.test(hints.text)
    ) {
      encoding = "urlencoded";
    }
    asked.fields.forEach((path) => add("body", path));
    asked.query.forEach((name) => add("query", [name]));
    asked.headers.filter((name) => !INCIDENTAL.test(name)).forEach((name) =>
      add("header", [name])
    );
  }
  // Some routers parse the query or a form themselves. Then only the error says what is missing.
  for (const { status, text } of added.length === 0 ? answers : []) {
    if (status !== 400 && status !== 422 || !/missing|required/i.test(text)) {
      continue;
    }
    const parameters = all(
      hints.text,
      /\.query(?:\(["']|\.)(\w+)|\{ ?([\w, ]+)\} = (?:\w+\.)+(?:query|fromEntries)\b/g,
    );
    for (
      const name of parameters.flatMap((names) => names.match(/\w+/g) ?? [])
    ) add("query", [name]);
    if (!/parseBody\(/.test(hints.text)) continue;
    for (const name of all(text, /'(\w+)'/g)) add("body", [name]);
    if (added.some(({ place }) => place === "body")) encoding = "multipart";
  }
  if (added.length === 0 && encoding === shape.encoding) {
    return withOrigins(shape, answers, hints);
  }

  const next = { ...shape, encoding, inputs: [...inputs.values()] };
  const branches = added.filter(({ name }) => DISPATCHER.test(wordsOf(name)))
    .flatMap((input) =>
      choicesFor(input.name, hints).map((value) =>
        replaced(next, input, { value, chosen: true })
      )
    );
  return branches.length > 0 ? branches : [next];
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
  const origins = all(
    `${Object.values(refusal.madeUp).join('"')}" ${hints.text}`,
    /(https?:\/\/[\w.:-]+)["'`]/g,
  );
  return [...origins.slice(0, 4), "https://caller.invalid"].map((value) => ({
    ...shape,
    inputs: [...shape.inputs, {
      place: "header",
      path: ["origin"],
      name: "origin",
      value,
    }],
  }));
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
  return inputs.some(({ name }) => isCredential(name));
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
  const choices = inputs.filter(({ chosen }) => chosen).map(({ name, value }) =>
    `${name} "${value}"`
  );
  const route = `${method} /${slug}${path.replace(/[\da-f-]{36}/g, ":id")}`;
  return choices.length > 0 ? `${route} (${choices.join(", ")})` : route;
}

function keyOf({ place, path }: Pick<Input, "place" | "path">): string {
  return JSON.stringify([place, path]);
}

/** In a form, the value of such a field is the type of the file that is sent. */
export function isFile(name: string): boolean {
  return /\b(file|image|audio|photo|video|document|pdf|upload|attachment|avatar)s?$/
    .test(wordsOf(name));
}
