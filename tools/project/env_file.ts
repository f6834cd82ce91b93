import { statSync } from "node:fs";
import { readSettingsFile } from "../lib/files.ts";

const ASSIGNMENT =
  /^[ \t]*(?:export[ \t]+)?([\w.]+)[ \t]*[=:][ \t]*(?:'([^']*)'|"((?:\\[^]|[^"\\])*)"|(.*))/gm;
const ESCAPE_OR_VARIABLE = /\\([^])|\$\{([A-Z\d_]+)\}|\$([A-Z\d_]+)/g;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r" };

/**
 * The variables of a `.env` file, in the Supabase CLI's dialect: quotes, comments, `export`, and
 * `${NAME}` for an earlier line's value. A missing file has none. A line that assigns nothing is
 * passed over, since other tools share these files.
 */
export function readEnvFile(path: string): Record<string, string> {
  // Python's virtual environments are often a folder of this name.
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return {};
  const text = readSettingsFile(path).text.replace(/\r\n?/g, "\n");
  const values = new Map<string, string>();
  const expand = (value: string, quoted: boolean): string =>
    value.replace(ESCAPE_OR_VARIABLE, (whole, escaped, braced, bare) => {
      if (escaped === undefined) return values.get(braced ?? bare) ?? "";
      return quoted || escaped === "$" ? ESCAPES[escaped] ?? escaped : whole;
    });
  for (const [, name, single, double, bare] of text.matchAll(ASSIGNMENT)) {
    values.set(
      name,
      single ??
        expand(double ?? bare.split(/(?:^|\s)#/)[0].trim(), bare === undefined),
    );
  }
  return Object.fromEntries(values);
}
