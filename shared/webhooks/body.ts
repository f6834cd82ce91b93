import { misconfigured, Refusal } from "../http/refusals.ts";
import { within } from "../lib/waiting.ts";

/** A sender that is slower than this has given up. */
const TIMEOUT_MS = 30_000;

const ALREADY_READ = misconfigured(
  "The body was read before the guard could check its signature.",
);
const UNFINISHED = new Refusal("invalid_signature", {
  message: "The body did not arrive whole.",
});

/**
 * The body's bytes. Anybody may send one, so both its size and its time are
 * bounded.
 */
export async function readBody(
  { body, bodyUsed, headers }: Request,
  maxBytes: number,
): Promise<Uint8Array | Refusal> {
  if (!body) return new Uint8Array();
  if (bodyUsed || body.locked) return ALREADY_READ;
  if (Number(headers.get("content-length")) > maxBytes) {
    return tooLarge(maxBytes);
  }
  const reader = body.getReader();
  const reading = collect(reader, maxBytes).catch(() => UNFINISHED);
  const result = await within(reading, TIMEOUT_MS, UNFINISHED);
  if (result instanceof Refusal) reader.cancel().catch(() => {});
  return result;
}

/** The request as it came, with the body that was read from it unread again. */
export function withBody(request: Request, bytes: Uint8Array): Request {
  if (!request.body) return request;
  const { url, method, headers } = request;
  const copy = new Request(url, { method, headers, body: bytes as BodyInit });
  // Deno prints a warning for a served request whose signal is touched, so only
  // the handler may.
  return Object.defineProperty(copy, "signal", { get: () => request.signal });
}

/** Counts what comes, since `Content-Length` may be false or absent. */
async function collect(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  maxBytes: number,
): Promise<Uint8Array | Refusal> {
  // One buffer that doubles: a list of one-byte chunks would take many times
  // `maxBytes`.
  let bytes = new Uint8Array();
  let size = 0;
  while (true) {
    const { done, value: chunk } = await reader.read();
    if (done) return bytes.subarray(0, size);
    const needed = size + chunk.byteLength;
    if (needed > maxBytes) return tooLarge(maxBytes);
    if (needed > bytes.length) {
      const larger = new Uint8Array(
        Math.min(maxBytes, Math.max(needed, 2 * bytes.length)),
      );
      larger.set(bytes);
      bytes = larger;
    }
    bytes.set(chunk, size);
    size = needed;
  }
}

function tooLarge(maxBytes: number): Refusal {
  return new Refusal("body_too_large", {
    message: `The body is over maxBytes, which is ${maxBytes}.`,
  });
}
