// What a call in some code presents to the function.
import type { Presented } from "../call.ts";
import { headersIn, type Held, heldIn, presentedBy } from "../credentials.ts";
import {
  type CodeFile,
  type Definitions,
  type Excerpt,
  textOf,
} from "./definitions.ts";
import { around, type CallSite, holds } from "./outline.ts";

/** A call, and the file that makes it. */
export interface Request extends CallSite {
  readonly file: CodeFile;
}

/** The SDKs' ways to call a function by its name. */
export const INVOKE = /\bfunctions(\(\))?(\.invoke|\.buildEdgeFunction)?$/i;
/** Only such names are followed to find headers, so that a body's origin is not taken for them. */
const SETTINGS = /header|opt(ion)?s|init$|config|auth/i;
/** These send the headers that they are given and no others. */
const PLAIN =
  /^((window|globalThis)\.)?fetch$|sendBeacon$|^(curl|wget|(axios|http|httpx|requests)\.(get|post|put|patch|delete))$/;
const CREATES_CLIENT =
  /(create_?\w*client|SupabaseClient|Supabase\.initialize)$/i;

/**
 * What a request presents. `outer` is the call of the helper that makes it, which
 * may hand a token down.
 */
export function presentedIn(
  request: Request,
  outer: Request | undefined,
  definitions: Definitions,
): Presented {
  function valueOf(value: Excerpt): Held {
    let words = "";
    for (const step of definitions.steps(value)) {
      const text = step.map(textOf).join("\n");
      words += text;
      const held = heldIn(text);
      // A variable's name is a weaker witness than what it is given.
      if (held && !(step[0] === value && isVague(text))) return held;
    }
    return heldIn(words) ?? (outer && heldIn(textOf(outer))) ??
      {
        is: /token|jwt|auth_?header|authorization/i.test(words)
          ? "user"
          : "unknown",
      };
  }
  const headersOf = (excerpts: Excerpt[]): Parameters<typeof presentedBy>[0] =>
    excerpts.flatMap((excerpt) =>
      headersIn(textOf(excerpt)).map(({ name, start, end }) => ({
        name,
        ...valueOf({
          file: excerpt.file,
          start: excerpt.start + start,
          end: excerpt.start + end,
        }),
      }))
    );

  const { file, callee, start } = request;
  const settings = [
    ...definitions.steps(request, (name) => SETTINGS.test(name)),
  ].flat();
  const own = headersOf([...settings, ...changesTo(request)]);
  if (INVOKE.test(callee)) {
    const client = clientOf(request, definitions);
    const key = client?.args[1] &&
      valueOf({ ...client.args[1], file: client.file });
    const bearers = [own, headersOf(client ? [client] : [])]
      .map((headers) => headers.filter(({ name }) => name === "authorization"))
      .find((headers) => headers.length > 0);
    if (bearers) {
      return presentedBy([...bearers, {
        name: "apikey",
        ...key ?? { is: "unknown" },
      }]);
    }
    if (
      client && key?.is === "public key" &&
      /cookie|Browser|Server|accessToken/.test(textOf(client))
    ) return { sends: "user" };
    const isAdmin = !key && /admin|service_?role/i.test(callee);
    return { sends: isAdmin ? "secret key" : key?.is ?? "unknown" };
  }
  if (own.length > 0) return presentedBy(own);
  const handed = outer &&
    headersOf(
      [...definitions.steps(outer, (name) => SETTINGS.test(name))].flat(),
    );
  if (handed?.length) return presentedBy(handed);
  // Headers that come from where the search cannot see, or a client that adds its own.
  const hides =
    /\.\.\.|headers["']?\s*(?:[:=]\s*[^\s{[]|[,}])/i.test(textOf(request)) &&
      settings.length === 1 ||
    /^\s*\w+\s*$/.test(
        request.args[1] ? textOf({ ...request.args[1], file }) : "",
      ) && settings.length === 1;
  if (PLAIN.test(callee) && !hides) return { sends: "nothing" };
  const [owner] = around(file.bindings, start).filter(({ kind }) =>
    kind === "function"
  );
  const helper = definitions.valuesOf(callee.split("."), file, start);
  const nearby = [helper, owner ? [{ ...owner, file }] : []].map(headersOf)
    .find((found) => found.length > 0);
  if (nearby) return presentedBy(nearby);
  // A function that builds its request and sends it too shows every header that it has.
  const whole = owner ? textOf({ ...owner, file }) : "";
  const isWhole = /URLSession\.shared|\.openConnection\(/.test(whole) &&
    !/[( ]&\w|allHTTPHeaderFields|headers/.test(whole);
  return { sends: isWhole ? "nothing" : "unknown" };
}

function isVague(text: string): boolean {
  return /(auth|access|api)_?token|public_?key/i.test(text) &&
    !/session|anon/i.test(text);
}

/** The lines before a request that add to its headers, such as `headers.set(…)`. */
function changesTo({ file, start, end }: Request): Excerpt[] {
  const from =
    around(file.bindings, start).find(({ kind }) => kind === "function")
      ?.start ??
      Math.max(0, start - 2000);
  if (
    !/headers\s*[,})]|headers\s*[:=]\s*\w/i.test(file.text.slice(start, end))
  ) return [];
  return [
    ...file.text.slice(from, start).matchAll(
      /(?<![.\w])\w*headers(\[|\.(?!get|has)).*/gi,
    ),
  ]
    .map(({ 0: line, index }) => ({
      file,
      start: from + index,
      end: from + index + line.length,
    }));
}

/** The call that made the client on which a function is invoked. */
function clientOf(
  request: Request,
  definitions: Definitions,
): Request | undefined {
  const { file, start, callee } = request;
  const receiver = {
    file,
    start,
    end: start + textOf(request).search(/\.\s*functions\b|$/i),
  };
  const made = (where: CodeFile): Request[] =>
    where.calls.filter(({ callee, args }) =>
      args.length > 1 && CREATES_CLIENT.test(callee)
    )
      .map((call) => ({ ...call, file: where }));
  for (const step of definitions.steps(receiver)) {
    const [client] = step.flatMap((value) =>
      made(value.file).filter((call) => holds(value, call.start))
    );
    if (client) return client;
  }
  // A client that is handed in as an argument is most likely the file's only one.
  const all = made(file);
  return all.length === 1 && !/admin/i.test(callee) ? all[0] : undefined;
}
