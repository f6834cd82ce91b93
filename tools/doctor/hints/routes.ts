import { dirname, resolve } from "node:path";
import { all, choicesFor, type SourceHints } from "./source_hints.ts";
import { ID } from "./values.ts";

/** A place to call, below the function's root. */
export interface Route {
  readonly method: string;
  readonly path: string;
}

const METHODS = ["POST", "GET", "PUT", "PATCH", "DELETE"];
const DECLARED =
  /\.(get|post|put|patch|delete|all)(?:<[^>\n]*>)?\(\s*["'`](\/[^"'`\s]*)["'`]\s*,/g;
const MOUNTED = /\.(?:route|use)\(\s*["'`](\/[^"'`\s]*)["'`]\s*,\s*(\w+)/g;
const COMPARED =
  /(?:[!=]==? ?|case |(?:endsWith|startsWith|includes)\(|path(?:name)?: ?)["'`]((?:[A-Z]+ )?\/[\w/:.*-]+)["'`]|^\s*["']((?:[A-Z]+ )?\/[\w/:.-]+)["']:/gm;
const PATTERN = /\/\^?((?:\\\/[\w()[\]^/+*?\\{},-]+)+?)\$?\/i?(?=[).;,\s])/g;

/** The function's root by every method, then each route that its source suggests. */
export function routesOf(slug: string, hints: SourceHints): Route[] {
  const { text, files } = hints;
  const methods = METHODS.filter((method, index) =>
    index < 2 || hints.quotes(method) || text.includes(`"${method} `)
  );
  const mounted = new Set(
    [...files.keys()].flatMap((file) =>
      mountsIn(file, hints).map(([, inner]) => inner).filter((inner) =>
        inner !== file
      )
    ),
  );
  const declared = [...files.keys()].filter((file) => !mounted.has(file))
    .flatMap((file) => declaredIn(file, hints, 3));
  const hasRouter = declared.length > 0 &&
    /new (Hono|Router)\b|express\(/.test(text);
  const suggested = !hasRouter && /pathname|\.url\b|URLPattern/.test(text)
    ? pathsIn(hints)
    : [];
  const routes = [
    ...METHODS.map((method) => ({ method, path: "" })),
    ...declared,
    ...suggested.flatMap((path) => {
      const [method, rest] = path.split(" ");
      return rest
        ? [{ method, path: rest }]
        : methods.map((method) => ({ method, path }));
    }),
  ].filter(({ method }) => METHODS.includes(method))
    .map(({ method, path }) => ({ method, path: belowRoot(path, slug) }));
  return [
    ...new Map(routes.map((route) => [route.method + route.path, route]))
      .values(),
  ];
}

/** Every string that looks like a path, for a function whose router is of no known kind. */
export function possibleRoutes(slug: string, { text }: SourceHints): Route[] {
  return all(text, /["'`](\/[a-z][\w/:-]*)["'`]/g).slice(0, 100)
    .flatMap((path) =>
      METHODS.map((method) => ({ method, path: belowRoot(path, slug) }))
    );
}

/** The routes of a router such as Hono or Express, with those of the routers that it mounts. */
function declaredIn(file: string, hints: SourceHints, depth: number): Route[] {
  const own = [...(hints.files.get(file) ?? "").matchAll(DECLARED)].map((
    [, method, path],
  ) => ({
    method: method === "all" ? "POST" : method.toUpperCase(),
    path,
  }));
  const bases = all(
    hints.files.get(file) ?? "",
    /(?:basePath\(|prefix: )["'](\/[\w/-]+)["']/g,
  );
  const mounts = depth === 0
    ? []
    : mountsIn(file, hints).flatMap(([prefix, inner]) =>
      (inner === file ? own : declaredIn(inner, hints, depth - 1))
        .map(({ method, path }) => ({ method, path: prefix + path }))
    );
  return [...own, ...mounts].map(({ method, path }) => ({
    method,
    path: (bases[0] ?? "") + path,
  }));
}

function mountsIn(
  file: string,
  { files }: SourceHints,
): [prefix: string, file: string][] {
  const source = files.get(file) ?? "";
  return [...source.matchAll(MOUNTED)].flatMap(([call, prefix, name]) => {
    const from = new RegExp(
      String.raw`import[^;"']*\b${name}\b[^;"']*from ["'](\.[^"']+)`,
    ).exec(source)?.[1];
    if (!from) return call.startsWith(".route") ? [[prefix, file]] : [];
    return [[prefix, resolve(dirname(file), from)]];
  });
}

/** The paths, and the parts of paths, that hand-written routing compares with. */
function pathsIn(hints: SourceHints): string[] {
  const { text } = hints;
  const patterns = all(text, PATTERN).map((pattern) =>
    pattern.replace(
      /\([^)]*\)\??|\[[^\]]*\](\{[\d,]+\}|[+*])?|\\[wd][+*]/g,
      ":id",
    ).replaceAll("\\", "").replace(/\/?\?$/, "")
  ).filter((path) => /^\/\w[\w/:-]*$/.test(path));
  // Such as `const action = pathname.split("/").pop()`, and `const [, resource] = parts`.
  const lists = all(
    text,
    /(\w+|\[[\w, ]+\]) = [^;\n]*(?:path(?:name)?|url)\b[^;]{0,80}?\.(?:split|replace|slice|substring)\(/gi,
  )
    .flatMap((names) => names.match(/\w+/g) ?? []);
  const parts = lists.flatMap((list) => [
    list,
    ...all(text, new RegExp(String.raw`(\w+) = ${list}\b`, "g")),
    ...all(text, new RegExp(String.raw`\[([\w, ]+)\] = ${list}\b`, "g"))
      .flatMap((names) => names.match(/\w+/g) ?? []),
  ]);
  const words = [
    ...parts.flatMap((part) => choicesFor(part, hints)),
    ...lists.flatMap((list) =>
      all(
        text,
        new RegExp(String.raw`\b${list}\[[^\]]+\] ?[!=]==? ?["']([\w-]+)`, "g"),
      )
    ),
  ].filter((word) => /^[\w/-]+$/.test(word)).map((word) => `/${word}`);
  const paths = [
    ...all(text, COMPARED).map((path) => path.replace(/\/$/, "/:id")),
    ...patterns,
    ...words,
  ];
  return lists.length > 0
    ? [...paths, "/:id", ...words.map((word) => `${word}/:id`)]
    : paths;
}

/** The source may spell a path with or without the gateway's prefix and the function's name. */
function belowRoot(path: string, slug: string): string {
  const parts = path.replace(/^\/functions\/v1\b/, "").split("/").filter(
    Boolean,
  );
  return parts.slice(parts[0] === slug ? 1 : 0)
    .map((part) => /^[:*{]/.test(part) ? `/${ID}` : `/${part}`).join("");
}
