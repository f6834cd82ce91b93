/** A POST whose body is made only as it is read. It ends when `next` gives nothing. */
export function upload(next) {
  const seen = { pulls: 0, ended: false, cancelled: false };
  const body = new ReadableStream({
    async pull(controller) {
      const chunk = await next(seen.pulls++);
      if (chunk) return controller.enqueue(chunk);
      seen.ended = true;
      controller.close();
    },
    cancel: () => void (seen.cancelled = true),
  }, { highWaterMark: 0 });
  return { init: { method: "POST", body }, seen };
}

/** For `upload`: that many chunks of 64 KiB. */
export const chunks = (count) => (at) => at < count && new Uint8Array(65536);
