import { parseJson } from "../lib/values.ts";
import type { Policy } from "../types.ts";

/** A variable's value as it was meant, or an empty string. */
export type Read = (variable: string) => string;

/** Reads from the policy's `env`, or else from the process. */
export function readerOf(source: Policy["env"]): Read {
  return (variable) =>
    clean(source ? source[variable] : processVariable(variable));
}

function processVariable(name: string): string | undefined {
  const runtime = globalThis as {
    Deno?: { env: { get(name: string): string | undefined } };
    process?: { env: Policy["env"] };
  };
  return runtime.Deno
    ? runtime.Deno.env.get(name)
    : runtime.process?.env?.[name];
}

/**
 * Undoes pasting: spaces, line ends, a byte-order mark (all of which `trim`
 * takes) and quotes.
 */
export function clean(value: unknown): string {
  const text = typeof value === "string" ? value.trim() : "";
  if (!/^["'`“‘][^]*["'`”’]$/.test(text)) return text;
  const unescaped = parseJson(text);
  return clean(typeof unescaped === "string" ? unescaped : text.slice(1, -1));
}
