import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { isDeepStrictEqual } from "node:util";
import { type Change, nameIn } from "../add/changes.ts";
import type { Wanted } from "../callers/rule.ts";
import { messageOf, UserError } from "../lib/command.ts";
import { manualPage } from "../lib/manual.ts";
import type { EdgeFunction, Project } from "../project/mod.ts";
import { readSettings } from "../local/runtime/settings.ts";
import { meaningOf } from "../source/fingerprint.ts";
import {
  localGraph,
  type Module,
  readModule,
  resolveSpecifier,
} from "../source/modules.ts";
import { isStarter } from "../source/starter.ts";
import { type Node, parseModule, specifiersIn } from "../source/syntax.ts";
import { type Leftover, serviceRoleClients } from "./leftovers.ts";
import { checkWrappable, makerOf, policyOf } from "./handler.ts";
import { isKeygate, type Sources, Unwrappable } from "./names.ts";
import { policyCode } from "./policy.ts";
import { type Import, withGuard } from "./rewrite.ts";
import { findServer, type Server } from "./server.ts";

/** The edit of a function's entrypoint, if it needs one, and what its owner should know. */
export interface GuardPlan {
  readonly changes: readonly Change[];
  readonly notes: readonly string[];
  /** Where it builds a client that bypasses RLS. */
  readonly clients: readonly Leftover[];
  /** False if its guard comes from a pasted file, a URL or a package. */
  readonly needsModule: boolean;
}

/** Throws, with the steps to take by hand, if the function cannot be wrapped safely. */
export function planGuard(
  project: Project,
  target: EdgeFunction,
  home: string,
  wanted: Wanted,
): GuardPlan {
  const imports = importsFor(target, home, wanted);
  try {
    const [entry, sources] = readSources(target);
    const server = findServer(entry, sources);
    const existing = policyOf(server, sources);
    const clients = serviceRoleClients(project.folder, sources);
    if (existing) {
      if (isSamePolicy(existing, entry, imports, wanted)) {
        return {
          changes: [],
          notes: [],
          clients,
          needsModule: sources.usesCopy,
        };
      }
      throw new UserError(
        `Nothing was changed. The function ${target.slug} is guarded already, with another policy. To change it, write this in its call of guard:\n  ${
          policyCode(wanted)
        }`,
      );
    }
    checkNotWithSupabase(project, server, sources);
    checkAlone(project, target, entry, sources);
    checkWrappable(server, sources);
    const text = withGuard(entry, server, {
      imports,
      policy: (local) => policyCode(wanted, local),
    });
    // verify_jwt is about to go off, so the result is read again as proof that
    // the guard is in place.
    const edited = { ...entry, text, tree: parseModule(entry.path, text) };
    const after = {
      ...sources,
      graph: new Map(sources.graph).set(entry.path, edited),
    };
    if (!policyOf(findServer(edited, after), after)) {
      throw new Unwrappable("the edit could not be proven right");
    }
    return {
      changes: [{ path: entry.path, content: entry.encode(text) }],
      notes: notesOn(sources, wanted),
      clients,
      needsModule: true,
    };
  } catch (error) {
    if (!(error instanceof Unwrappable)) throw error;
    throw new UserError(
      manualSteps(project, target, error.message, imports, wanted),
    );
  }
}

function importsFor(
  { entrypoint }: EdgeFunction,
  home: string,
  { webhook }: Wanted,
): Import[] {
  const from = (file: string): string =>
    nameIn(dirname(entrypoint), join(home, file)).replace(/^(?!\.\.\/)/, "./");
  return [
    { name: "guard", from: from("mod.ts") },
    ...webhook ? [{ name: "webhook", from: from("webhooks.ts") }] : [],
  ];
}

/** The function's own files, without Keygate's. */
function readSources(
  target: EdgeFunction,
): [Module, Sources & { usesCopy: boolean }] {
  let current = target.entrypoint;
  try {
    const { imports } = readSettings(target, []);
    const entry = readModule(target.entrypoint);
    const graph = localGraph(
      [entry.path],
      imports,
      (path) => (current = path) === entry.path ? entry : readModule(path),
    );
    const own = [...graph].filter(([path]) =>
      !isKeygate(pathToFileURL(path).href)
    );
    const usesCopy = graph.keys().some((path) =>
      isKeygate(pathToFileURL(path).href)
    );
    return [entry, { graph: new Map(own), imports, usesCopy }];
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(
      `Nothing was changed, because ${current} could not be read: ${
        messageOf(error)
      }`,
    );
  }
}

/** An earlier run may have imported `webhook` under another name. */
function isSamePolicy(
  existing: Node,
  entry: Module,
  imports: Import[],
  wanted: Wanted,
): boolean {
  const local = (name: string): string =>
    entry.tree.program.body.flatMap((node) =>
      node.type === "ImportDeclaration" &&
        imports.some((one) =>
          one.name === name && one.from === node.source.value
        )
        ? node.specifiers
        : []
    )[0]?.local.name ?? name;
  const [statement] =
    parseModule("policy.ts", `(${policyCode(wanted, local)})`).program.body;
  return statement.type === "ExpressionStatement" &&
    isDeepStrictEqual(meaningOf(statement.expression), meaningOf(existing));
}

/** `supabase functions new` scaffolds such a function. */
function checkNotWithSupabase(
  { folder }: Project,
  { site }: Server,
  sources: Sources,
): void {
  const maker = makerOf(site, sources);
  if (!maker || !("url" in maker) || maker.name !== "withSupabase") return;
  throw new UserError(
    `Nothing was changed. ${
      nameIn(folder, site.module.path)
    } uses withSupabase, from @supabase/server, which guard replaces and does not wrap. The migration table under "Moving from @supabase/server" in ${
      manualPage("adopt")
    } translates its options.
To copy the module, run: npx keygate add --no-function`,
  );
}

/** The edit must not change another function, or put one guard round another. */
function checkAlone(
  { functions }: Project,
  target: EdgeFunction,
  entry: Module,
  { imports, graph }: Sources,
): void {
  const twin = functions.find(({ slug, entrypoint }) =>
    slug !== target.slug && entrypoint === entry.path
  );
  if (twin) throw new Unwrappable(`it is the entrypoint of ${twin.slug} too`);
  if (
    specifiersIn(entry.tree).some((specifier) =>
      isKeygate(resolveSpecifier(specifier, entry.path, imports))
    ) || graph.values().some(({ text }) => isStarter(text))
  ) {
    throw new Unwrappable(
      "it uses Keygate already, though not round its whole handler",
    );
  }
}

function notesOn({ graph }: Sources, { webhook }: Wanted): string[] {
  const has = (pattern: RegExp): boolean =>
    graph.values().some(({ text }) => pattern.test(text));
  return [
    ...has(
        /access-control-allow-(origin["'`]\s*[:,]\s*(?![\s"'`]*\*)|credentials)|from ["'].*\bcors["']/i,
      )
      ? [
        'The function sets its own CORS rules, but guard now answers preflights, for any origin. To limit them, add "cors: { origins }" to the policy.',
      ]
      : [],
    ...has(/\bupgradeWebSocket\b/)
      ? [
        'Browsers cannot set headers on a WebSocket. To take their credentials from the URL, add "webSocket: true" to the policy.',
      ]
      : [],
    ...webhook?.scheme === "mercadopago"
      ? [
        "Mercado Pago does not sign the body, so the guard cannot vouch for it. Take data.id from the query, and fetch that payment from its API.",
      ]
      : [],
  ];
}

function manualSteps(
  { folder, config }: Project,
  { slug, entrypoint }: EdgeFunction,
  reason: string,
  imports: Import[],
  wanted: Wanted,
): string {
  return `Nothing was changed. ${
    nameIn(folder, entrypoint)
  } cannot be wrapped safely: ${reason}.

To guard it by hand:
  1. Copy the module: npx keygate add --no-function${
    wanted.webhook ? " --with webhooks" : ""
  }
  2. Import it, and wrap the handler. Its second argument is then Keygate's context.
${
    imports.map(({ name, from }) => `       import { ${name} } from "${from}";`)
      .join("\n")
  }
       Deno.serve(guard(${policyCode(wanted)}, handler));
  3. Only then, set verify_jwt = false for ${slug} in ${
    nameIn(folder, config.path)
  }.
  4. Check it with npx keygate doctor, and deploy it.`;
}
