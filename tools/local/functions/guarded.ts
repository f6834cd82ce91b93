import { relative } from "node:path";
import type { EdgeFunction, Project } from "../../project/mod.ts";
import { localGraph, type Module } from "../../source/modules.ts";
import { readSettings } from "../runtime/settings.ts";

/**
 * What to log when the gateway has refused a call to a function. To switch the
 * check off is safe only if Keygate guards it, so any other gets no advice.
 */
export function verifyJwtAdvice(
  { folder, config }: Project,
  edgeFunction: EdgeFunction,
): string | undefined {
  if (!isGuarded(edgeFunction)) return undefined;
  const { slug } = edgeFunction;
  const setting = config.path.endsWith(".toml")
    ? `verify_jwt = false under [functions.${slug}]`
    : `"verify_jwt": false under functions.${slug}`;
  const file = relative(folder, config.path).replaceAll("\\", "/");
  return `The gateway refused a call before the guard saw it, since verify_jwt is on. Set ${setting} in ${file}.`;
}

function isGuarded(edgeFunction: EdgeFunction): boolean {
  try {
    const { imports } = readSettings(edgeFunction, []);
    const graph = [...localGraph([edgeFunction.entrypoint], imports).values()];
    // A project may have a `guard` of its own.
    return graph.some(importsGuard) &&
      [...graph.map(({ text }) => text), ...Object.values(imports)]
        .some((text) => /keygate/i.test(text));
  } catch {
    // It does not boot either, which its next call will show.
    return false;
  }
}

function importsGuard({ tree }: Module): boolean {
  return tree.program.body.some((node) =>
    node.type === "ImportDeclaration" &&
    node.specifiers.some((one) =>
      one.type === "ImportSpecifier" && one.imported.type === "Identifier" &&
      one.imported.name === "guard"
    )
  );
}
