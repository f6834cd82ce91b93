// The platform can hold an answer back until its request has been read to the
// end, so an app that uploads with an expired token would hang, not refresh.
import { within } from "../lib/waiting.ts";

const MAX_BYTES = 32 * 1024 * 1024;
const MAX_MS = 10_000;
const MAX_SILENCE_MS = 2_000;

/** Reads a body and keeps none of it. With none, there is nothing to await. */
export function dropBody(request: Request): Promise<void> | undefined {
  try {
    const { body } = request;
    if (body) return drop(body.getReader());
  } catch {
    // Somebody else is reading it, or the request has become a WebSocket.
  }
}

async function drop(reader: ReadableStreamDefaultReader): Promise<void> {
  const end = Date.now() + MAX_MS;
  for (let size = 0; size <= MAX_BYTES && Date.now() < end;) {
    const wait = Math.min(MAX_SILENCE_MS, end - Date.now());
    const next = await within(reader.read().catch(() => null), wait, null);
    if (!next?.value) break;
    size += next.value.byteLength;
  }
  reader.cancel().catch(() => {});
}
