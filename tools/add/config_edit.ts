import { isDeepStrictEqual } from "node:util";
import {
  createScanner,
  findNodeAtLocation,
  type Node,
  parseTree,
} from "npm:jsonc-parser@3.3.1";
import { UserError } from "../lib/command.ts";
import { type Config, parseConfig, section } from "../project/config.ts";
import {
  configuredPath,
  type EdgeFunction,
  type Project,
} from "../project/mod.ts";
import type { Change } from "./changes.ts";

/** Switches `verify_jwt` off for some functions, if each entrypoint is their code wherever they are deployed. */
export function planVerifyJwtOff(
  project: Project,
  guarded: readonly Pick<EdgeFunction, "slug" | "entrypoint">[],
): Change[] {
  const { config, functions } = project;
  let { text } = config;
  for (const { slug, entrypoint } of guarded) {
    checkEntrypoint(project, slug, entrypoint);
    // It may be off by way of a variable, which is the user's choice.
    if (functions.some((one) => one.slug === slug && !one.verifyJwt)) continue;
    text = withVerifyJwtOff({
      ...config,
      text,
      values: parseConfig(config.path, text),
    }, slug);
  }
  return text === config.text
    ? []
    : [{ path: config.path, content: config.encode(text) }];
}

function checkEntrypoint(
  { folder, settings, remotes }: Project,
  slug: string,
  guarded: string,
): void {
  const tables = section(settings, "remotes");
  const otherPath = [
    settings,
    ...remotes.map(({ name }) => section(tables, name)),
  ]
    .map((table) => section(section(table, "functions"), slug).entrypoint)
    .map((entrypoint) => configuredPath(folder, entrypoint))
    .find((path) => path && path !== guarded);
  if (otherPath) {
    throw new UserError(
      `Nothing was changed. The config gives the function ${slug} an entrypoint elsewhere, ${otherPath}, and verify_jwt would go off for that code too.`,
    );
  }
}

/**
 * The config's text with `verify_jwt` off for one function. It only inserts text or replaces that
 * one value, and the result is parsed again to prove that nothing else has changed its meaning.
 */
export function withVerifyJwtOff(
  { path, text, values }: Config,
  slug: string,
): string {
  const functions = section(values, "functions");
  const settings = section(functions, slug);
  if (settings.verify_jwt === false) return text;
  // Parsers differ in the prototypes that they give to tables.
  const plain = (value: unknown): unknown => JSON.parse(JSON.stringify(value));
  const wanted = plain({
    ...values,
    functions: { ...functions, [slug]: { ...settings, verify_jwt: false } },
  });
  const eol = text.includes("\r\n") ? "\r\n" : "\n";
  const candidates = path.endsWith(".toml")
    ? tomlEdits(text, slug, eol)
    : [jsonEdit(text, slug, eol)].values();
  const edited = candidates.find((candidate) => {
    try {
      return isDeepStrictEqual(plain(parseConfig(path, candidate)), wanted);
    } catch {
      return false;
    }
  });
  if (edited !== undefined) return edited;
  throw new UserError(
    `${path} cannot be edited safely. Set verify_jwt = false for the function ${slug} by hand, then run this again.`,
  );
}

/**
 * Every edit that might be the right one. TOML has many ways to spell a table;
 * the parser picks.
 */
function* tomlEdits(
  text: string,
  slug: string,
  eol: string,
): Generator<string> {
  const gap = text === "" ? "" : text.endsWith("\n") ? eol : eol + eol;
  yield `${text}${gap}[functions.${slug}]${eol}verify_jwt = false${eol}`;
  for (const { 0: header, index } of text.matchAll(/^[ \t]*\[.*/gm)) {
    if (!header.includes(slug)) continue;
    yield splice(text, index + header.length, `${eol}verify_jwt = false`);
  }
  const setting = /(verify_jwt["']?\s*=\s*)(true|1|"[^"\n]*"|'[^'\n]*')/g;
  for (const { 1: name, 2: value, index } of text.matchAll(setting)) {
    yield splice(text, index + name.length, "false", value.length);
  }
}

function jsonEdit(text: string, slug: string, eol: string): string {
  const root = parseTree(text, [], { allowTrailingComma: true });
  const path = ["functions", slug, "verify_jwt"];
  let value: unknown = false;
  for (let depth = path.length; root && depth >= 0; depth--) {
    const node = findNodeAtLocation(root, path.slice(0, depth));
    if (node && depth === path.length) {
      return splice(text, node.offset, "false", node.length);
    }
    if (node) return appendProperty(text, node, value, eol, depth);
    value = { [path[depth - 1]]: value };
  }
  return text;
}

/** Adds the one property of `addition` at the end of an object, after any comments there. */
function appendProperty(
  text: string,
  object: Node,
  addition: unknown,
  eol: string,
  depth: number,
): string {
  const unit = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
  const lines = JSON.stringify(addition, null, unit).split("\n").slice(1, -1);
  const closing = object.offset + object.length - 1;
  const contentEnd = text.slice(0, closing).trimEnd().length;
  const margin = eol + unit.repeat(depth);
  const closingHasOwnLine = text.slice(contentEnd, closing).includes("\n");
  const added = splice(
    text,
    contentEnd,
    margin + lines.join(margin) + (closingHasOwnLine ? "" : margin),
  );

  const last = object.children?.at(-1);
  if (!last) return added;
  const scanner = createScanner(text, true);
  scanner.setPosition(last.offset + last.length);
  scanner.scan();
  return text[scanner.getTokenOffset()] === ","
    ? added
    : splice(added, last.offset + last.length, ",");
}

function splice(text: string, at: number, insert: string, remove = 0): string {
  return text.slice(0, at) + insert + text.slice(at + remove);
}
