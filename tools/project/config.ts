import { existsSync } from "node:fs";
import { join } from "node:path";
import {
  parse as parseJsonc,
  type ParseError,
  printParseErrorCode,
} from "npm:jsonc-parser@3.3.1";
import { parse as parseToml, TomlError } from "npm:smol-toml@1.9.1";
import { isRecord } from "../../shared/lib/values.ts";
import { UserError } from "../lib/command.ts";
import { readSettingsFile, type TextFile } from "../lib/files.ts";

/** A table of the config file. */
export type Settings = Record<string, unknown>;

/** A project's config file, as written. A project without one has an empty `config.toml`. */
export interface Config extends TextFile {
  readonly path: string;
  readonly values: Settings;
  /** Another config file, which the CLI passes over for this one. */
  readonly ignored?: string;
}

/** The CLI's own settings nest less than ten deep. */
const MAX_DEPTH = 64;

/** Where a project's config file may be, in the order that the Supabase CLI looks. */
export function configPaths(folder: string): string[] {
  return ["json", "jsonc", "toml"].map((ending) =>
    join(folder, "supabase", `config.${ending}`)
  );
}

/**
 * Reads the file that the Supabase CLI would: JSON or JSONC before TOML, and
 * never both of those.
 */
export function readConfig(folder: string): Config {
  const paths = configPaths(folder);
  const [path, second] = paths.filter((candidate) => existsSync(candidate));
  if (!path) {
    const encode = (text: string): Uint8Array => new TextEncoder().encode(text);
    return { path: paths[2], text: "", values: {}, encode };
  }
  if (second === paths[1]) {
    throw new UserError(`Both ${path} and ${second} exist. Remove one.`);
  }
  const file = readSettingsFile(path);
  return {
    ...file,
    path,
    values: parseConfig(path, file.text),
    ignored: second,
  };
}

/** An error names the line but does not quote it, since a config may hold secrets. */
export function parseConfig(path: string, text: string): Settings {
  const tooDeep = (): UserError =>
    new UserError(
      `${path} is nested too deep: the limit is ${MAX_DEPTH} levels.`,
    );
  try {
    const values = (path.endsWith(".toml") ? fromToml : fromJson)(path, text);
    if (isDeeperThan(MAX_DEPTH, values)) throw tooDeep();
    return values;
  } catch (error) {
    // The parsers recurse, and run out of stack within moments.
    throw error instanceof RangeError ? tooDeep() : error;
  }
}

function fromToml(path: string, text: string): Settings {
  try {
    return parseToml(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw new UserError(
      `${path}, line ${error.line}: ${error.message.split("\n")[0]}.`,
    );
  }
}

function fromJson(path: string, text: string): Settings {
  const errors: ParseError[] = [];
  const values = parseJsonc(text, errors, { allowTrailingComma: true });
  if (errors.length > 0) {
    const line = text.slice(0, errors[0].offset).split("\n").length;
    const fault = printParseErrorCode(errors[0].error);
    throw new UserError(`${path}, line ${line}: invalid JSON (${fault}).`);
  }
  if (!isRecord(values)) {
    throw new UserError(`${path} must hold a JSON object.`);
  }
  return values;
}

function isDeeperThan(levels: number, value: unknown): boolean {
  return typeof value === "object" && value !== null &&
    (levels === 0 ||
      Object.values(value).some((item) => isDeeperThan(levels - 1, item)));
}

/** The table of that name, which is empty if it is absent. */
export function section(parent: Settings, name: string): Settings {
  const value = Object.hasOwn(parent, name) ? parent[name] : {};
  if (!isRecord(value)) {
    throw new UserError(
      `In the config file, "${name}" must be a table of settings.`,
    );
  }
  return value;
}
