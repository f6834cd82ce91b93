const PICK = import.meta.resolve("../shims/pick.ts");

/**
 * The text of a module that has every name which `source` imports from
 * `written`, taken from `target`. A name that the target lacks would otherwise
 * stop the whole function from linking.
 */
export function adapterFor(
  source: string,
  written: string,
  specifier: string,
  target: string | undefined,
): string {
  const quoted = JSON.stringify;
  const { names, members } = namesImported(source, written);
  // Code may test for a namespace's member, and a real package's lack of one is the true answer.
  const mayLack = (name: string): boolean =>
    !names.has(name) && target?.startsWith("npm:") === true;
  return [
    `import { pick } from ${quoted(PICK)};`,
    ...target
      ? [
        `import * as target from ${quoted(target)};`,
        `export * from ${quoted(target)};`,
      ]
      : ["const target = undefined;"],
    // A module with a `then` would be taken for a promise by a dynamic import.
    ...[...names.union(members)].filter((name) => name !== "then").sort().map((
      name,
      index,
    ) =>
      `const _${index} = pick(target, "${name}", ${quoted(specifier)}, ${
        mayLack(name)
      }); export { _${index} as ${name} };`
    ),
  ].join("\n");
}

/** It may find too many, such as types and words in comments, which does no harm. */
function namesImported(
  source: string,
  written: string,
): { names: Set<string>; members: Set<string> } {
  const members = new Set<string>();
  const names = new Set(["default"]);
  const from = String.raw`["'\`]${RegExp.escape(written)}["'\`]`;
  const all = (pattern: string): string[] =>
    [...source.matchAll(new RegExp(pattern, "g"))].map((match) => match[1]);
  const lists = all(
    String.raw`\{([^{}]*)\}\s*(?:from|=\s*await\s+import\s*\()\s*${from}`,
  );
  for (const list of lists) {
    for (const [name] of list.matchAll(/[A-Za-z_$][\w$]*/g)) names.add(name);
  }
  for (const space of all(String.raw`\*\s*as\s+(\w+)\s+from\s*${from}`)) {
    for (const name of all(String.raw`\b${space}\.([A-Za-z_$][\w$]*)`)) {
      members.add(name);
    }
  }
  return { names, members };
}
