import {
  comparedRoutes,
  declaredRoutes,
  type SourceRoute,
} from "../../source/flow/routes.ts";
import type { SourceHints } from "./source_hints.ts";
import { guessedNumber, ID } from "./values.ts";

/** A place to call, below the function's root. */
export type Route = Required<SourceRoute>;

const METHODS = ["POST", "GET", "PUT", "PATCH", "DELETE"];

/** The function's root by every method, then each route that its source suggests. */
export function routesOf(
  slug: string,
  { flow, properties, quotes }: SourceHints,
): Route[] {
  const declared = declaredRoutes(flow);
  const hasRouter = declared.length > 0 &&
    flow.files.some(({ callees }) =>
      ["Hono", "Router", "express"].some((name) => callees.has(name))
    );
  const readsPath = properties.includes("pathname") ||
    properties.includes("url");
  const named = METHODS.filter((method, index) => index < 2 || quotes(method));
  return [
    ...METHODS.map((method) => ({ method, path: "" })),
    ...belowRoot(
      [...declared, ...readsPath && !hasRouter ? comparedRoutes(flow) : []],
      named,
      slug,
    )
      .filter(({ path }) => path !== ""),
  ];
}

/** Whether the source may go by a method. One that it only gives to `fetch` does not count. */
export function namesMethod({ text }: SourceHints, method: string): boolean {
  return new RegExp(`(?<!method:\\s*)["'\`]${method}["'\`]`).test(text);
}

/** Every string that looks like a path, for a function whose router is of no known kind. */
export function possibleRoutes(
  slug: string,
  { strings }: SourceHints,
): Route[] {
  const paths = strings.filter((text) => /^\/[a-z][\w/:-]*$/.test(text));
  return belowRoot(
    paths.slice(0, 100).map((path) => ({ path })),
    METHODS,
    slug,
  );
}

/** The source may spell a path with or without the gateway's prefix and the function's name. */
function belowRoot(
  found: SourceRoute[],
  methods: string[],
  slug: string,
): Route[] {
  const routes = found.flatMap((route) => {
    const parts = route.path.replace(/^\/functions\/v1\b/, "").split("/")
      .filter(Boolean);
    const path = parts.slice(parts[0] === slug ? 1 : 0)
      .map((part, at) =>
        part === ":number" ? guessedNumber(at) : /^[:*{]/.test(part) ? ID : part
      ).map((part) => `/${part}`).join("");
    return (route.method ? [route.method] : methods).map((method) => ({
      method,
      path,
    }));
  }).filter(({ method }) => METHODS.includes(method));
  return [
    ...new Map(routes.map((one) => [one.method + one.path, one])).values(),
  ];
}
