import { existsSync } from "node:fs";
import { join } from "node:path";
import {
  parse as parseJsonc,
  type ParseError,
  printParseErrorCode,
} from "npm:jsonc-parser@3.3.1";
import { parse as parseToml, TomlError } from "npm:smol-toml@1.9.1";
import { isRecord } from "../../shared/values.ts";
import { UserError } from "./command.ts";
import { readTextFile, type TextFile } from "./files.ts";

/** A project's config file. */
export interface Config extends TextFile {
  readonly path: string;
  readonly values: Record<string, unknown>;
}

/** Reads the file that the Supabase CLI would: JSON or JSONC before TOML, and never both of those. */
export function readConfig(folder: string): Config {
  const paths = ["json", "jsonc", "toml"].map((ending) =>
    join(folder, "supabase", `config.${ending}`)
  );
  const [path, second] = paths.filter((candidate) => existsSync(candidate));
  if (!path) {
    throw new UserError(
      `${folder} has no supabase/config.toml, .json or .jsonc. Name the folder that holds supabase/, or run "supabase init" there.`,
    );
  }
  if (second === paths[1]) {
    throw new UserError(`Both ${path} and ${second} exist. Remove one.`);
  }
  const file = readTextFile(path);
  return { ...file, path, values: parseConfig(path, file.text) };
}

/** An error names the line but does not quote it, since a config may hold secrets. */
export function parseConfig(
  path: string,
  text: string,
): Record<string, unknown> {
  if (path.endsWith(".toml")) {
    try {
      return parseToml(text);
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      throw new UserError(
        `${path}, line ${error.line}: ${error.message.split("\n")[0]}.`,
      );
    }
  }
  const errors: ParseError[] = [];
  const values = parseJsonc(text, errors, { allowTrailingComma: true });
  if (errors.length > 0) {
    const line = text.slice(0, errors[0].offset).split("\n").length;
    throw new UserError(
      `${path}, line ${line}: invalid JSON (${
        printParseErrorCode(errors[0].error)
      }).`,
    );
  }
  if (!isRecord(values)) {
    throw new UserError(`${path} must hold a JSON object.`);
  }
  return values;
}

/** The table of that name, which is empty if it is absent. */
export function section(
  parent: Record<string, unknown>,
  name: string,
): Record<string, unknown> {
  const value = Object.hasOwn(parent, name) ? parent[name] : {};
  if (!isRecord(value)) {
    throw new UserError(
      `In the config file, "${name}" must be a table of settings.`,
    );
  }
  return value;
}
