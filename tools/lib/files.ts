import { Buffer, isUtf8 } from "node:buffer";
import { existsSync, readdirSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { UserError } from "./command.ts";

/** The folder of this repository. */
export const ROOT: string = fileURLToPath(new URL("../../", import.meta.url));

/** A file's text, and the way back to bytes in the encoding that it came in. */
export interface TextFile {
  readonly text: string;
  encode(text: string): Uint8Array;
}

/** Reads UTF-8 and UTF-16 as Windows saves them. Anything else passes through byte for byte. */
export function readTextFile(path: string): TextFile {
  return decodeText(Deno.readFileSync(path));
}

/** The same for a file's bytes. */
export function decodeText(content: Uint8Array): TextFile {
  const bytes = Buffer.from(content);
  const bigEndian = bytes[0] === 0xfe && bytes[1] === 0xff;
  const wide = (bigEndian || bytes[0] === 0xff && bytes[1] === 0xfe) &&
    bytes.length % 2 === 0;
  const encoding = wide ? "utf16le" : isUtf8(bytes) ? "utf8" : "latin1";
  const ordered = (buffer: Buffer): Buffer =>
    wide && bigEndian ? buffer.swap16() : buffer;
  const text = ordered(bytes).toString(encoding);
  const mark = text.startsWith("\ufeff") ? "\ufeff" : "";
  return {
    text: text.slice(mark.length),
    encode: (next) => ordered(Buffer.from(mark + next, encoding)),
  };
}

/** Real settings files are some kilobytes. */
const MAX_SETTINGS_BYTES = 1024 * 1024;

/** Reads a file of settings, unless it is so large, or so endless, that parsing it would hang. */
export function readSettingsFile(path: string): TextFile {
  const stat = statSync(path);
  if (!stat.isFile()) throw new UserError(`${path} is not a file.`);
  if (stat.size > MAX_SETTINGS_BYTES) {
    throw new UserError(`${path} is too large: the limit is 1 MiB.`);
  }
  return readTextFile(path);
}

/** The names in a folder, sorted. A missing folder has none. */
export function listFolder(path: string): string[] {
  return existsSync(path) ? readdirSync(path).sort() : [];
}
