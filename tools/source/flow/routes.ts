import type { Call, Flow, Key } from "./mod.ts";

/** A path as the source spells it, with `:id` or the like for a part that varies. */
export interface SourceRoute {
  /** Absent if the source does not tie the path to one. */
  readonly method?: string;
  readonly path: string;
}

const VERBS = ["get", "post", "put", "patch", "delete", "all"];
const MAX_MOUNTS = 3;
const ROUTE = /^(?:([A-Z]+) )?(\/[\w/:.*-]+)$/;
/** A group, a class or a run in a regular expression. */
const VARYING = /\([^)]*\)\??|\[[^\]]*\](\{[\d,]+\}|[+*])?|\\[wd][+*]|\.[+*]/g;
const DIGITS = /^\(?(\\d|\[0-9\])\+/;

/** The routes of routers such as Hono, Oak and Express, under the paths where they are mounted. */
export function declaredRoutes(flow: Flow): SourceRoute[] {
  const calls = flow.files.flatMap((file) => file.calls);
  const pathOf = ({ args }: Call): string | undefined =>
    flow.valuesOf(args[0].terms).map(String).find((path) =>
      path.startsWith("/")
    );
  const named = (...names: string[]): Call[] =>
    calls.filter((call) =>
      names.includes(call.name) && pathOf(call) !== undefined
    );
  const [bases, mounts] = [
    named("basePath", "Router", "prefix"),
    named("route", "use"),
  ];

  function prefixesOf(router: Key, depth: number): string[] {
    const base = bases.find(({ receiver }) =>
      flow.reach([receiver]).has(router)
    );
    const places = flow.reach([router]);
    const above = mounts.filter(({ args }) =>
      depth < MAX_MOUNTS && args[1]?.keys.some((key) => places.has(key))
    )
      .flatMap((mount) =>
        prefixesOf(mount.receiver, depth + 1).map((prefix) =>
          prefix + pathOf(mount)
        )
      );
    return (above.length > 0 ? above : [""]).map((prefix) =>
      prefix + (base ? pathOf(base) : "")
    );
  }
  return named(...VERBS).filter(({ args }) => args.length > 1).flatMap((call) =>
    prefixesOf(call.receiver, 0).map((prefix) => ({
      method: call.name === "all" ? "POST" : call.name.toUpperCase(),
      path: prefix + pathOf(call),
    }))
  );
}

/** The paths, and the parts of paths, that hand-written routing compares with. */
export function comparedRoutes(flow: Flow): SourceRoute[] {
  const sources = [".pathname", ".url", ".path"];
  const whole = [
    ...flow.allUses()
      .flatMap(({ test, values }) =>
        test.how === "default" || test.how === "pattern" ? [] : values
      ),
    ...flow.valuesOf([{ of: ".path" }, { of: ".pathname" }]),
    ...flow.files.flatMap(({ strings }) =>
      [...strings].filter((text) => ROUTE.exec(text)?.[1])
    ),
    ...flow.files.flatMap(({ patterns }) => [...patterns]).filter((pattern) =>
      /^\^?\\\/\w/.test(pattern)
    ).map((pattern) =>
      pattern.replace(VARYING, (part) => DIGITS.test(part) ? ":number" : ":id")
        .replace(/[\\^$]/g, "").replace(
          /\/?\?$/,
          "",
        )
    ),
  ].flatMap((text) => {
    const [, method, path] = ROUTE.exec(String(text)) ?? [];
    return path ? [{ method, path: path.replace(/\/$/, "/:id") }] : [];
  });

  const reached = flow.reach(sources, ["split"]);
  const isSplit = reached.size > flow.reach(sources).size;
  const uses = flow.usesAt(isSplit ? reached : flow.reach([".pathname"]))
    .filter(({ test }) => test.how !== "pattern");
  const segments = uses.flatMap(({ test, values }) => {
    const above = uses.filter((outer) =>
      test.within.includes(outer.test) && outer.values.length > 0
    )
      .map((outer) => `/${outer.values[0]}`).join("");
    return values.filter((word) =>
      typeof word === "string" && /^\w[\w/-]*$/.test(word)
    )
      .flatMap((
        word,
      ) => [
        `${above}/${word}`,
        `${above}/${word}/:id`,
        ...above || isSplit ? [`${above}/:id/${word}`] : [],
      ]);
  });
  return [
    ...whole,
    ...[...isSplit ? ["/:id"] : [], ...segments].map((path) => ({ path })),
  ];
}
