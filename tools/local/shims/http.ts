// Stands in for std/http: its server, statuses and cookie reader.
import { STATUS_CODES } from "node:http";

type Handler = (request: Request, info: object) => Response | Promise<Response>;

interface Options {
  onError?(error: unknown): Response | Promise<Response>;
}

export function serve(
  handler: Handler,
  { onError }: Options = {},
): Promise<void> {
  return Deno.serve(
    { hostname: "127.0.0.1", onError },
    (request, { remoteAddr }) =>
      handler(request, { remoteAddr, localAddr: remoteAddr }),
  ).finished;
}

export class Server {
  constructor(readonly options: Options & { handler: Handler }) {}

  listenAndServe(): Promise<void> {
    return serve(this.options.handler, this.options);
  }
}

export const STATUS_TEXT = STATUS_CODES;

/** By names such as `NotFound`. */
export const STATUS_CODE: Record<string, number> = Object.fromEntries(
  Object.entries(STATUS_CODES).map((
    [code, text = ""],
  ) => [text.replace(/\W/g, ""), Number(code)]),
);
export { STATUS_CODE as Status };

export function getCookies(headers: Headers): Record<string, string> {
  const pairs = (headers.get("cookie") ?? "").matchAll(/([^=;\s]+)=([^;]*)/g);
  return Object.fromEntries([...pairs].map(([, name, value]) => [name, value]));
}
