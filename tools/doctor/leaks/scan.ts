import { Buffer } from "node:buffer";
import { findSecrets, LONGEST_SECRET, type Secret } from "../../lib/secrets.ts";

/** A secret in a file. */
export interface Leak extends Pick<Secret, "kind" | "shown"> {
  readonly line: number;
}

interface Hit extends Secret {
  /** In bytes, from the file's start. */
  readonly offset: number;
  /** Whether it is in UTF-16. */
  readonly wide: boolean;
}

/** How many bytes are searched at a time. */
export const STEP = 2 ** 20;

/** Each step is read with this much on either side, so that a secret across its edge is whole. */
const MARGIN = 2 * LONGEST_SECRET;

/** More in one file tell nobody anything, and would fill the memory. */
const MOST_LEAKS = 100;

const [CR, LF] = [13, 10];

/** Searches a file of any size. One file can mix encodings, as when PowerShell appends to it. */
export async function scanFile(path: string): Promise<Leak[]> {
  using file = await Deno.open(path);
  const { size } = await file.stat();
  // The spare zero completes the last letter of big-endian text, when that is read one byte on.
  const buffer = Buffer.alloc(Math.min(size, STEP + 2 * MARGIN) + 1);
  const hits: Hit[] = [];
  for (let start = 0; start < size && hits.length < MOST_LEAKS; start += STEP) {
    const from = Math.max(0, start - MARGIN);
    const length = await readAt(file, from, buffer.subarray(0, -1));
    buffer[length] = 0;
    for (const hit of search(buffer.subarray(0, length + 1), from)) {
      if (hit.offset >= start && hit.offset < start + STEP) hits.push(hit);
    }
  }
  hits.sort((a, b) => a.offset - b.offset);
  return await withLines(file, hits.slice(0, MOST_LEAKS));
}

/**
 * Secrets are ASCII, so UTF-16 in either byte order reads as little-endian from
 * one of two bytes.
 */
function* search(bytes: Buffer, from: number): Generator<Hit> {
  for (const secret of findSecrets(bytes.toString("latin1"))) {
    yield { ...secret, offset: from + secret.index, wide: false };
  }
  if (bytes.indexOf(0) === bytes.length - 1) return;
  for (const shift of [0, 1]) {
    for (const secret of findSecrets(bytes.toString("utf16le", shift))) {
      yield { ...secret, offset: from + shift + 2 * secret.index, wide: true };
    }
  }
}

/** Lines are counted in a second reading, since most files have nothing to report. */
async function withLines(file: Deno.FsFile, hits: Hit[]): Promise<Leak[]> {
  if (hits.length === 0) return [];
  const buffer = Buffer.alloc(STEP);
  await readAt(file, 0, buffer);
  const allWide = [0xfffe, 0xfeff].includes(buffer.readUInt16BE()) ||
    buffer.subarray(0, 2).includes(0);
  const leaks: Leak[] = [];
  let [place, line, last] = [0, 1, 0];
  for (const { kind, shown, offset, wide } of hits) {
    for (; place < offset; place++) {
      const index = place % STEP;
      if (index === 0) await readAt(file, place, buffer);
      const byte = buffer[index];
      // In UTF-16, a line end's byte can also be half of another letter.
      if (allWide && wide && buffer[index ^ 1] !== 0) continue;
      if (byte === CR || byte === LF && last !== CR) line++;
      last = byte || last;
    }
    leaks.push({ kind, shown, line });
  }
  return leaks;
}

async function readAt(
  file: Deno.FsFile,
  offset: number,
  buffer: Uint8Array,
): Promise<number> {
  file.seekSync(offset, Deno.SeekMode.Start);
  let length = 0;
  while (length < buffer.length) {
    const read = await file.read(buffer.subarray(length));
    if (!read) break;
    length += read;
  }
  return length;
}
