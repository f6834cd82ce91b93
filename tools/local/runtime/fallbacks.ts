/** What runs in place of an import that could not be fetched. */
export interface Fallback {
  readonly specifier: string;
  /** `missing` links, and throws when it is used. */
  readonly kind: "npm" | "stand-in" | "missing";
  /** An `npm:` specifier or a stand-in's name. Empty for `missing`. */
  readonly replacement: string;
}

/** A package's name, version and file, however its URL spells them. */
interface Package {
  readonly name: string;
  readonly version: string;
  /** Empty, or starts with a slash. */
  readonly path: string;
}

/** Stand-ins for Deno's standard library, by path without an extension. */
const STD: [RegExp, string][] = [
  [/^http\b/, "http"],
  [/^encoding\/base64$/, "base64"],
  [/^encoding\/base64url$/, "base64url"],
  [/^encoding\/hex$/, "hex"],
  [/^encoding(\/mod)?$/, "encoding"],
  [/^(crypto|hash)\b/, "crypto"],
  [/^dotenv\b/, "dotenv"],
  [/^uuid\b/, "uuid"],
  [/^async\b/, "async"],
  [/^(assert|testing\/asserts)\b/, "assert"],
  [/^path\b/, "path"],
];

/**
 * Packages of deno.land/x and JSR that are not the npm package of their name: a stand-in, or the
 * same code under another name. An empty string means that npm's namesake is something else.
 */
const OTHERWISE: Record<string, string> = {
  "x/xhr": "empty",
  "x/dotenv": "dotenv",
  "x/djwt": "djwt",
  "@zaubrik/djwt": "djwt",
  "x/postgres": "postgres",
  "@db/postgres": "postgres",
  "x/oak": "oak",
  "@oak/oak": "oak",
  "x/cors": "oak_cors",
  "@tajpouria/cors": "oak_cors",
  "x/bcrypt": "bcrypt",
  "@da/bcrypt": "bcrypt",
  "x/hmac": "hmac",
  "x/sift": "",
  "x/redis": "",
  "x/smtp": "",
  "x/denomailer": "denomailer",
  "x/mysql": "",
  "x/mongo": "",
  "x/sqlite": "",
  "x/qrcode": "",
  "x/zod": "npm:zod",
  "@zod/zod": "npm:zod",
  "x/hono": "npm:hono",
  "@hono/hono": "npm:hono",
  "x/jose": "npm:jose",
  "@panva/jose": "npm:jose",
  "x/openai": "npm:openai",
  "@openai/openai": "npm:openai",
  "x/postgresjs": "npm:postgres",
  "x/supabase": "npm:@supabase/supabase-js",
  "x/grammy": "npm:grammy",
  "x/stripe": "npm:stripe",
  "x/sentry": "npm:@sentry/deno",
  "x/upstash_redis": "npm:@upstash/redis",
  "x/upstash_ratelimit": "npm:@upstash/ratelimit",
  "x/date_fns": "npm:date-fns",
  "@valibot/valibot": "npm:valibot",
};

/** The CDNs that serve npm's packages, and what stands before a package's name there. */
const NPM_CDN =
  /^https?:\/\/(?:(?:cdn\.|raw\.)?esm\.sh\/(?:v\d+\/|stable\/)?\*?|esm\.run\/|cdn\.skypack\.dev\/(?:pin\/|-\/)?|(?:(?:www|esm)\.)?unpkg\.com\/|(?:cdn|fastly)\.jsdelivr\.net\/npm\/|(?:dev\.|ga\.)?jspm\.(?:dev|io)\/(?:npm:)?)/;
const JSR = /^(?:jsr:\/?|https:\/\/esm\.sh\/jsr\/|https:\/\/jsr\.io\/(?=@))/;
const DENO_LAND = /^https?:\/\/deno\.land\/(?:x\/)?/;

/** Whether a specifier names types alone, so that nothing is lost without it. */
export function isTypesOnly(specifier: string): boolean {
  return /\.d\.[cm]?ts([?#].*)?$/.test(specifier);
}

/**
 * What could run in a specifier's place, best first: `npm:` and `node:`
 * specifiers, and stand-ins' names.
 */
export function candidatesFor(specifier: string): string[] {
  const plain = specifier.replace(/[?#&].*/, "").replaceAll(/%5E/gi, "^");
  const after = (prefix: RegExp): Package | undefined =>
    prefix.test(plain) ? parsePackage(plain.replace(prefix, "")) : undefined;

  const jsr = after(JSR);
  if (jsr?.name.startsWith("@std/")) {
    return fromStd(jsr.name.slice("@std/".length) + jsr.path);
  }
  if (jsr) return renamed(jsr.name, jsr) ?? fromNpm(jsr);

  const land = after(DENO_LAND);
  if (land?.name === "std") return fromStd(land.path.slice(1));
  if (land) {
    if (land.name === "hono" && land.path === "/middleware.ts") {
      return ["hono_middleware"];
    }
    // Anybody can own a name on npm, so only the very same version counts as the same package.
    return renamed(`x/${land.name}`, land) ??
      (/^\d+\.\d+\.\d+$/.test(land.version)
        ? fromNpm(land, [land.version])
        : []);
  }
  const cdn = after(NPM_CDN);
  if (cdn) return cdn.name === "gh" ? [] : fromNpm(cdn);
  return [];
}

function parsePackage(text: string): Package | undefined {
  const [, name, version = "", path = ""] =
    /^((?:@[\w.~-]+\/)?[\w.~-]+)(?:(?:@|\/(?=\d+\.\d+\.\d+\/))v?([^/]+))?(\/.*)?$/
      .exec(text) ?? [];
  return name ? { name, version, path } : undefined;
}

function fromStd(file: string): string[] {
  const path = file.replace(/\.[jt]s$/, "");
  if (path.startsWith("node/")) return [`node:${path.slice("node/".length)}`];
  return STD.filter(([pattern]) => pattern.test(path)).map(([, name]) => name);
}

function renamed(key: string, from: Package): string[] | undefined {
  if (!Object.hasOwn(OTHERWISE, key)) return undefined;
  const other = OTHERWISE[key];
  if (!other.startsWith("npm:")) return other ? [other] : [];
  return fromNpm({ ...from, name: other.slice("npm:".length) });
}

/** The same version and file first, then the nearest that npm may have. */
function fromNpm(
  { name, version, path }: Package,
  versions = [version, /^[\^~]?(0\.\d+|\d+)\./.exec(version)?.[1] ?? version],
): string[] {
  const file = path.replace(/\/(\+esm)?$/, "");
  // A CDN's build of the whole package, or the Deno edition's main file.
  const whole =
    /^\/((es\d+|esnext|deno|denonext|node)\/.*\.m?js|((dist|lib|build|src|esm|module|main|umd)\/)*(mod|index)(\.\w+)+)$/
      .test(file);
  const subpath = whole ? "" : file.replace(/(\/(mod|index))?\.ts$/, "");
  return [...new Set(versions)].map((one) =>
    `npm:${name}${one && `@${one}`}${subpath}`
  );
}

/** Says what runs in place of which import, each once. */
export function describeFallbacks(
  functions: readonly { fallbacks: readonly Fallback[] }[],
): string[] {
  const sentences = functions.flatMap(({ fallbacks }) => fallbacks).map((
    { specifier, kind, replacement },
  ) =>
    `${specifier} could not be fetched, ${
      kind === "missing"
        ? "and nothing stands in for it: using it throws"
        : `so ${
          kind === "npm" ? replacement : "a built-in stand-in"
        } runs in its place`
    }.`
  );
  return [...new Set(sentences)].sort();
}
