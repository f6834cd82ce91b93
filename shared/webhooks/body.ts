import { misconfigured, Refusal } from "../http/refusals.ts";
import { within } from "../lib/waiting.ts";

/** A sender that is slower than this has given up. */
export const TIMEOUT_MS = 30_000;
/** What a worker spends on the bodies that it has not verified, of its 256 MB. */
const MAX_HELD = 32 * 1024 * 1024;
const MAX_PAGE = 64 * 1024;

const ALREADY_READ = misconfigured(
  "The body was read before the guard could check its signature.",
);
const UNFINISHED = new Refusal("invalid_signature", {
  message: "The body did not arrive whole.",
});
const NO_ROOM = new Refusal("upstream_unavailable", {
  message: "The worker holds as many unverified bodies as it can.",
  retryAfter: 30,
});

/** Memory is the worker's, so all rules share this count. */
let held = 0;

/**
 * Reads the body and gives it to `verify`. Anybody may send one, so its size
 * and its time are bounded, and so is the sum of all that await a verdict.
 */
export async function verifyBody<Verdict>(
  { body, bodyUsed, headers }: Request,
  maxBytes: number,
  verify: (bytes: Uint8Array) => Promise<Verdict>,
): Promise<Verdict | Refusal> {
  if (!body) return verify(new Uint8Array());
  if (bodyUsed || body.locked) return ALREADY_READ;
  const hasRoom = (size: number): boolean =>
    held + size <= Math.max(MAX_HELD, maxBytes);
  // A declared length reserves nothing, or headers alone could fill the worker.
  const declared = Number(headers.get("content-length")) || 0;
  if (declared > maxBytes) return tooLarge(maxBytes);
  if (!hasRoom(declared)) return NO_ROOM;

  let share = 0;
  function release(): void {
    held -= share;
    share = 0;
  }
  function take(size: number): boolean {
    const fits = hasRoom(size);
    held += size;
    share += size;
    // At once, or all the bodies that arrive together would be refused together.
    if (!fits) release();
    return fits;
  }
  const reader = body.getReader();
  try {
    const reading = collect(reader, maxBytes, take).catch(() => UNFINISHED);
    const bytes = await within(reading, TIMEOUT_MS, UNFINISHED);
    if (!(bytes instanceof Refusal)) return await verify(bytes);
    // The guard drops the rest of a body that is still coming.
    if (bytes === UNFINISHED) reader.cancel().catch(() => {});
    else reader.releaseLock();
    return bytes;
  } finally {
    release();
  }
}

/** The request as it came, with the body that was read from it unread again. */
export function withBody(
  request: Request,
  body: Uint8Array | ReadableStream<Uint8Array>,
): Request {
  if (!request.body) return request;
  const { url, method, headers } = request;
  const copy = new Request(url, { method, headers, body: body as BodyInit });
  // Deno prints a warning for a served request whose signal is touched, so only
  // the handler may.
  return Object.defineProperty(copy, "signal", { get: () => request.signal });
}

/**
 * Counts what comes, since `Content-Length` may be false or absent. Chunks are
 * copied into pages, as a list of one-byte chunks would take many times its
 * count.
 */
async function collect(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  maxBytes: number,
  take: (size: number) => boolean,
): Promise<Uint8Array | Refusal> {
  const pages: Uint8Array[] = [];
  let unused = new Uint8Array();
  let size = 0;
  while (true) {
    const { done, value: chunk } = await reader.read();
    if (done) return concat(pages, size);
    if (size + chunk.length > maxBytes) return tooLarge(maxBytes);
    const rest = chunk.subarray(unused.length);
    unused.set(chunk.subarray(0, unused.length));
    unused = unused.subarray(chunk.length);
    size += chunk.length;
    if (rest.length === 0) continue;
    const spare = Math.min(size - rest.length, MAX_PAGE, maxBytes - size);
    if (!take(rest.length + spare)) return NO_ROOM;
    const page = new Uint8Array(rest.length + spare);
    page.set(rest);
    pages.push(page);
    unused = page.subarray(rest.length);
  }
}

/** The first `size` bytes of the parts, in one piece. */
export function concat(
  parts: readonly Uint8Array[],
  size: number = parts.reduce((sum, { length }) => sum + length, 0),
): Uint8Array {
  const whole = new Uint8Array(size);
  let at = 0;
  for (const part of parts) {
    whole.set(part.subarray(0, size - at), at);
    at += part.length;
  }
  return whole;
}

function tooLarge(maxBytes: number): Refusal {
  return new Refusal("body_too_large", {
    message: `The body is over maxBytes, which is ${maxBytes}.`,
  });
}
