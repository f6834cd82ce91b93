import { isDeepStrictEqual } from "node:util";
import {
  createScanner,
  findNodeAtLocation,
  type Node,
  parseTree,
} from "npm:jsonc-parser@3.3.1";
import { UserError } from "../lib/command.ts";
import { type Config, parseConfig, section } from "../lib/config.ts";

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
  const edited =
    (path.endsWith(".toml")
      ? tomlEdits(text, slug, eol)
      : [jsonEdit(text, slug, eol)])
      .find((candidate) => {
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

/** Every edit that might be the right one. TOML has many ways to spell a table; the parser picks. */
function tomlEdits(text: string, slug: string, eol: string): string[] {
  const flipped = [...text.matchAll(/(?<=verify_jwt["']?\s*=\s*)true/g)].map((
    { index },
  ) => splice(text, index, "false", 4));
  const underHeader = [...text.matchAll(/^[ \t]*\[.*/gm)].map((
    { 0: header, index },
  ) => splice(text, index + header.length, `${eol}verify_jwt = false`));
  const gap = text === "" ? "" : text.endsWith("\n") ? eol : eol + eol;
  return [
    ...flipped,
    `${text}${gap}[functions.${slug}]${eol}verify_jwt = false${eol}`,
    ...underHeader,
  ];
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
