// What a guard does not mend: the role in which a handler acts, and keys that will stop working.
import { diffLines } from "npm:diff@9.0.0";
import { type Change, nameIn } from "../add/changes.ts";
import { type Call, lineAt } from "../callers/call.ts";
import { heldIn } from "../callers/credentials.ts";
import { decodeText, readTextFile } from "../lib/files.ts";
import { manualPage } from "../lib/manual.ts";
import { isStarter } from "../source/starter.ts";
import { span, walk } from "../source/syntax.ts";
import { inside, origin, type Sources } from "./names.ts";

/** Something to do by hand, at a place in the project as it was before the edit. */
export interface Leftover {
  readonly file: string;
  readonly line?: number;
  readonly what: string;
}

const CLIENT = "builds a service-role client, which RLS does not limit.";
const SECRET_VARIABLE =
  /\benv(?:\.get\(\s*["'`]|\.)\w*(?:SERVICE_ROLE|SERVICE_KEY|SUPABASE_SECRET_KEY)/;

/** Where a function's own files build a client that bypasses RLS. */
export function serviceRoleClients(
  folder: string,
  sources: Sources,
): Leftover[] {
  const modules = [...sources.graph.values()].filter(({ text }) =>
    !isStarter(text)
  );
  const reader = modules.find(({ text }) => SECRET_VARIABLE.test(text));
  const clients = modules.filter(({ text }) => /Client\b/.test(text)).flatMap((
    module,
  ) =>
    [...walk(module.tree.program)].flatMap(({ node, parents }) => {
      if (
        !("callee" in node && "arguments" in node) || node.arguments.length < 2
      ) return [];
      if (
        !/(createClient|SupabaseClient)$/.test(
          module.text.slice(...span(node.callee)),
        )
      ) return [];
      const key = inside({ node, parents, module }, node.arguments[1]);
      const written = [origin(key, sources), key].flatMap((site) =>
        "node" in site
          ? heldIn(site.module.text.slice(...span(site.node))) ?? []
          : []
      );
      // A key that comes by way of a parameter is taken for the secret one, if that is read anywhere.
      const isSecret = written[0]
        ? written[0].is === "secret key"
        : reader !== undefined;
      return isSecret ? [{ module, at: span(node)[0] }] : [];
    })
  );
  const callsByHand = reader &&
    modules.some(({ text }) => /\/(rest|storage|auth)\/v1\//.test(text));
  return (clients.length === 0 && callsByHand
    ? [{ module: reader, at: reader.text.search(SECRET_VARIABLE) }]
    : clients)
    .map(({ module: { path, text }, at }) => ({
      file: nameIn(folder, path),
      line: lineAt(text, at),
      what: CLIENT,
    }));
}

/** The callers that get in today, and will not once legacy keys are off. */
export function keysToChange(calls: readonly Call[]): Leftover[] {
  return calls.filter(({ bearer }) => bearer === "alone").map((
    { slug, location },
  ) => ({
    ...location,
    what:
      `calls ${slug} with a legacy key as Bearer alone. Send a new key as apikey before you switch legacy keys off.`,
  }));
}

/** The list as a paragraph, with the lines that the files have after `changes`, which are yet to be made. */
export function formatLeftovers(
  folder: string,
  leftovers: readonly Leftover[],
  changes: readonly Change[],
): string[] {
  const edited = new Map(
    changes.map((change) => [nameIn(folder, change.path), change]),
  );
  const lines = leftovers.toSorted((a, b) =>
    a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0)
  )
    .map(({ file, line, what }) => {
      const change = edited.get(file);
      return `  ${file}${
        line ? `:${change ? lineAfter(change, line) : line}` : ""
      } ${what}`;
    });
  return lines.length === 0 ? [] : [
    [
      `The guard decides who gets in, and not what they can do there. This is left to do by hand, as ${
        manualPage("after-protect")
      } shows:`,
      ...new Set(lines),
    ].join("\n"),
  ];
}

/** A guard adds lines in one place, with the imports. */
function lineAfter({ path, content }: Change, line: number): number {
  const [before, after] = [
    readTextFile(path).text,
    decodeText(content ?? new Uint8Array()).text,
  ];
  const [head] = diffLines(before, after);
  const kept = head.added || head.removed ? 0 : head.count;
  return line <= kept
    ? line
    : line + lineAt(after, after.length) - lineAt(before, before.length);
}
