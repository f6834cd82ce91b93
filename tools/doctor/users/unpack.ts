import { Buffer } from "node:buffer";
import { constants, inflateRawSync } from "node:zlib";

const MAX = { runs: 50, parts: 40, bytes: 1_000_000 };
/** Where deflated data starts in a PDF and in gzip, and the header of a file in a zip, such as a spreadsheet. */
const PACKED =
  // deno-lint-ignore no-control-regex
  /stream\r?\nx[^]|\x1f\x8b\x08\x00[^]{6}|PK\x03\x04[^]{22}([^]{4})/g;

/** A text, and what is packed in it. Mail and files often travel as base64, and documents are compressed. */
export function unpacked(text: string): string {
  const decoded = text.match(/[\w+/-]{24,}/g)?.slice(0, MAX.runs).map((run) =>
    Buffer.from(run, "base64").toString("latin1")
  );
  return [text, ...decoded ?? []].flatMap((one) => [one, ...inflated(one)])
    .join(" ");
}

function inflated(text: string): string[] {
  return [...text.matchAll(PACKED)].slice(0, MAX.parts).flatMap((match) => {
    const lengths = Buffer.from(match[1] ?? "\0\0\0\0", "latin1");
    const start = match.index + match[0].length + lengths.readUInt16LE(0) +
      lengths.readUInt16LE(2);
    try {
      const part = inflateRawSync(Buffer.from(text.slice(start), "latin1"), {
        finishFlush: constants.Z_SYNC_FLUSH,
        maxOutputLength: MAX.bytes,
      }).toString("latin1");
      // A PDF may spell its text in hex.
      return part.replace(
        /<([\da-f]+)>/gi,
        (_, hex) => Buffer.from(hex, "hex").toString("latin1"),
      );
    } catch {
      return [];
    }
  });
}
