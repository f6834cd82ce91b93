import { existsSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import manifest from "../../deno.json" with { type: "json" };
import { isRecord, parseJson, sha256 } from "../../shared/lib/values.ts";
import { UserError } from "../lib/command.ts";
import { readTextFile } from "../lib/files.ts";
import { fingerprintOfText } from "../source/fingerprint.ts";
import { type Change, writing } from "./changes.ts";
import fingerprintsOfFirst from "./fingerprints_0.1.0.json" with {
  type: "json",
};

/** This Keygate's version. */
export const VERSION: string = manifest.version;

/**
 * The version that wrote receipts of format 1. Those hold hashes of bytes,
 * which a formatter spoils.
 */
const FIRST = "0.1.0";
const FORMAT = 2;

/**
 * What an earlier run wrote, so that the next can tell an old file from one
 * that the user changed.
 */
export interface Receipt {
  /** The version of the module that was copied. */
  readonly keygate: string;
  /** The optional entry points that were copied. */
  readonly with: readonly string[];
  /** The fingerprint of each of the module's files, by its path in the module. */
  readonly files: Record<string, unknown>;
  /** The slugs that were scaffolded. */
  readonly functions: readonly unknown[];
}

/** A project that was never equipped, or was equipped by hand, has none. */
export function readReceipt(path: string): Receipt | undefined {
  if (!existsSync(path)) return undefined;
  const receipt = parseJson(readTextFile(path).text);
  if (isRecord(receipt)) {
    const { files, functions, keygate, with: entries } = receipt.version === 1
      ? { ...receipt, keygate: FIRST, with: [] } as typeof receipt
      : receipt;
    if (
      isRecord(files) && Array.isArray(functions) && Array.isArray(entries) &&
      typeof keygate === "string" && /^\d+\.\d+\.\d+/.test(keygate)
    ) return { keygate, with: entries.map(String), files, functions };
  }
  throw new UserError(
    `${path} is damaged, or comes from a newer Keygate. Update Keygate, or delete that file.`,
  );
}

/** Writes nothing over a receipt that says the same, however it is formatted. */
export function planReceipt(path: string, receipt: Receipt): Change[] {
  const text = JSON.stringify({ version: FORMAT, ...receipt }, null, 2);
  return isDeepStrictEqual(readReceipt(path), receipt)
    ? []
    : [writing(path, `${text}\n`)];
}

/** Whether a file of the module is as some Keygate wrote it, but for its formatting. */
export function isUnedited(
  name: string,
  text: string,
  receipt: Receipt | undefined,
): boolean {
  const known = [receipt?.files[name]];
  if (!receipt || receipt.keygate === FIRST) {
    known.push(Reflect.get(fingerprintsOfFirst, name));
  }
  return [fingerprintOfText(name, text), sha256(text.replaceAll("\r\n", "\n"))]
    .some((hash) => hash && known.includes(hash));
}

/** Above zero if `version` is newer than this Keygate, and below if it is older. */
export function comparedToOwn(version: string): number {
  const [theirs, ours] = [version, VERSION].map((text) =>
    /^([\d.]*)(.*)/.exec(text) ?? []
  );
  const compare = (a = "", b = ""): number =>
    a.localeCompare(b, "en", { numeric: true });
  // A release, which has no suffix, comes after its previews.
  return compare(theirs[1], ours[1]) ||
    compare(theirs[2] || "z", ours[2] || "z");
}
