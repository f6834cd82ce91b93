import process from "node:process";
import type { Job } from "./protocol.ts";
import { madeUpVariable, serviceAccount } from "./variables.ts";

/**
 * Replaces the environment with one that makes up what is unset. The result
 * fills as the function reads.
 */
export function makeUpEnvironment(
  { variables, names, stock }: Job,
): Record<string, string> {
  const set = new Map(Object.entries(variables));
  const named = new Set(names);
  const madeUp: Record<string, string> = {};

  function get(name: string): string | undefined {
    if (set.has(name)) return set.get(name);
    // A package's optional settings stay unset, or it would log, proxy or call elsewhere.
    const wanted = named.has(name) || /_(KEY|SECRET|TOKEN)$/.test(name) ||
      isOwnCode();
    const value = wanted ? madeUpVariable(name, stock) : undefined;
    if (value !== undefined) set.set(name, madeUp[name] = value);
    return value;
  }

  const all = new Proxy<Record<string, string | undefined>>({}, {
    get: (target, name) =>
      typeof name === "symbol" || name in target
        ? Reflect.get(target, name)
        : get(name),
    has: (_, name) => get(String(name)) !== undefined,
    set: (_, name, value) => Boolean(set.set(String(name), String(value))),
    ownKeys: () => [...new Set([...set.keys(), ...named])],
    getOwnPropertyDescriptor(_, name): PropertyDescriptor | undefined {
      const value = get(String(name));
      return value === undefined
        ? undefined
        : { value, enumerable: true, configurable: true, writable: true };
    },
  });
  Object.assign(Deno.env, {
    get,
    has: (name: string) => name in all,
    set: (name: string, value: string) => void set.set(name, value),
    toObject: () => all,
  });
  const { parse } = JSON;
  JSON.parse = (text, reviver) =>
    parse(
      /^[\w-]+$/.test(text) && isNaN(Number(text)) &&
        !/^(true|false)$/.test(text) && Object.values(madeUp).includes(text)
        ? serviceAccount()
        : text,
      reviver,
    );
  Object.defineProperty(process, "env", { value: all });
  return madeUp;
}

/**
 * Whether the project's code, and not a package, asked. It may have put the
 * name together as it ran.
 */
function isOwnCode(): boolean {
  const here = new URL(".", import.meta.url).href;
  const caller = new Error().stack?.split("\n").slice(1)
    .find((frame) => !frame.includes(here)) ?? "";
  return caller.includes("file:") && !/\/(npm|node_modules)\//.test(caller);
}
