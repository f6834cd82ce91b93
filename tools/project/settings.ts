import { join } from "node:path";
import { isRecord } from "../../shared/lib/values.ts";
import { UserError } from "../lib/command.ts";
import type { Settings } from "./config.ts";
import { readEnvFile } from "./env_file.ts";

const REFERENCE = /^env\((.+)\)$/;

/**
 * The config's values with each `env(NAME)` filled in. As in the CLI, an unset
 * one stays as written.
 */
export function resolveVariables(folder: string, values: Settings): Settings {
  let fromFiles: Map<string, string> | undefined;
  const lookUp = (name: string): string | undefined =>
    Deno.env.get(name) ?? (fromFiles ??= variablesInFiles(folder)).get(name);
  const table = (settings: Settings): Settings =>
    Object.fromEntries(
      Object.entries(settings).map(([name, value]) => [name, fill(value)]),
    );
  const fill = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(fill);
    if (isRecord(value) && !(value instanceof Date)) return table(value);
    const name = variableIn(value);
    return name && !/[=\0]/.test(name) && lookUp(name) || value;
  };
  return table(values);
}

/** The files that the CLI reads for `env(…)`. Of two values the later wins. */
function variablesInFiles(folder: string): Map<string, string> {
  const stage = Deno.env.get("SUPABASE_ENV") || "development";
  const local = stage === "test" ? [] : [".env.local"];
  const names = [".env", `.env.${stage}`, ...local, `.env.${stage}.local`];
  return new Map(
    [folder, join(folder, "supabase")].flatMap((home) =>
      names.flatMap((name) => Object.entries(readEnvFile(join(home, name))))
    ),
  );
}

/** The variable that a value refers to, if it has the form `env(NAME)`. */
export function variableIn(value: unknown): string | undefined {
  return typeof value === "string" ? REFERENCE.exec(value)?.[1] : undefined;
}

/** A table without the settings that refer to an unset variable, so that their defaults apply. */
export function withoutUnset(settings: Settings): Settings {
  return Object.fromEntries(
    Object.entries(settings).filter(([, value]) => !variableIn(value)),
  );
}

/** The settings with a remote's own laid over them, table by table. */
export function overlay(settings: Settings, overrides: Settings): Settings {
  const merged = Object.entries(overrides).map(([name, value]) => {
    const under = Object.hasOwn(settings, name) ? settings[name] : undefined;
    const both = isRecord(under) && isRecord(value);
    return [name, both ? overlay(under, value) : value];
  });
  return { ...settings, ...Object.fromEntries(merged) };
}

/** A switch that is off unless set. */
export function isOn(settings: Settings, name: string): boolean {
  return name in withoutUnset(settings) && flag(settings, name);
}

/** A switch, in any spelling that the CLI takes. It is on unless set. */
export function flag(settings: Settings, name: string): boolean {
  const value = String(settings[name] ?? true);
  if (/^(true|t|1)$/i.test(value)) return true;
  if (/^(false|f|0)$/i.test(value)) return false;
  const variable = variableIn(value);
  throw new UserError(
    `In the config file, ${name} must be true or false${
      variable ? `: set the variable ${variable}` : ""
    }.`,
  );
}
