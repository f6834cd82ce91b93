import { ClientRequest, type IncomingMessage, type Server } from "node:http";
import type { Socket } from "node:net";
import { duplexPair } from "node:stream";

/** Calls a `node:http` server, such as Express's, over a connection in memory. */
export async function callNodeServer(
  server: Server,
  request: Request,
): Promise<Response> {
  const body = await request.bytes();
  const [near, far] = duplexPair();
  server.emit("connection", Object.assign(far, { remoteAddress: "127.0.0.1" }));
  const { host, pathname, search } = new URL(request.url);
  const answer = await new Promise<IncomingMessage>((resolve, reject) =>
    new ClientRequest({
      method: request.method,
      path: pathname + search,
      headers: {
        host,
        ...Object.fromEntries(request.headers),
        "content-length": body.length,
      },
      createConnection: () => near as Socket,
    }, resolve).on("error", reject).end(body)
  );
  return responseOf(answer);
}

/** A `node:http` answer as a `Response`. */
export function responseOf(answer: IncomingMessage): Response {
  const status = answer.statusCode;
  const body = [204, 205, 304].includes(Number(status))
    ? null
    : ReadableStream.from(answer);
  return new Response(body, {
    status,
    headers: Object.entries(answer.headers).flatMap(([name, values = []]) =>
      /^(connection|keep-alive|transfer-encoding)$/.test(name)
        ? []
        : [values].flat().map((value) => [name, value])
    ),
  });
}
