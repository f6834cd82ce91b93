import { existsSync } from "node:fs";
import { isRecord, parseJson, sha256 } from "../../shared/lib/values.ts";
import { UserError } from "../lib/command.ts";
import { readTextFile } from "../lib/files.ts";

/** What an earlier run wrote, so that the next can tell an old file from one that the user changed. */
export interface Receipt {
  readonly version: 1;
  /** The digest of each of the module's files, by name. */
  readonly files: Record<string, unknown>;
  /** The slugs that were scaffolded. */
  readonly functions: unknown[];
}

/** An empty receipt stands for a missing one. */
export function readReceipt(path: string): Receipt {
  if (!existsSync(path)) return { version: 1, files: {}, functions: [] };
  const receipt = parseJson(readTextFile(path).text);
  if (
    isRecord(receipt) && receipt.version === 1 && isRecord(receipt.files) &&
    Array.isArray(receipt.functions)
  ) {
    return { version: 1, files: receipt.files, functions: receipt.functions };
  }
  throw new UserError(
    `${path} is damaged, or comes from a newer Keygate. Update Keygate, or delete that file.`,
  );
}

/** Git on Windows rewrites line ends, which is no change by the user. */
export function digest(text: string): string {
  return sha256(text.replaceAll("\r\n", "\n"));
}
