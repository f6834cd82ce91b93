import type { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
// Deno's own client would not show the answer with which a function refuses an upgrade.
import Upstream from "npm:ws@8.23.4";
import { responseOf } from "../runtime/node_server.ts";

/**
 * Opens a WebSocket to a worker, and only if that is accepted upgrades the
 * caller's and joins the two.
 */
export function relaySocket(
  request: Request,
  url: string,
  headers: Headers,
  signal: AbortSignal,
): Promise<Response> {
  const own = [...headers].filter(([name]) =>
    !name.startsWith("sec-websocket-") || name === "sec-websocket-protocol"
  );
  const upstream = new Upstream(url, {
    headers: Object.fromEntries(own),
    perMessageDeflate: false,
  });
  signal.addEventListener("abort", () => upstream.terminate());
  return new Promise((resolve, reject) => {
    let protocol: string | undefined;
    // The caller offered the protocols, so it is for the caller to judge the function's choice.
    upstream.on("upgrade", (answer: IncomingMessage) => {
      protocol = answer.headers["sec-websocket-protocol"];
      delete answer.headers["sec-websocket-protocol"];
    });
    upstream.on("error", reject);
    upstream.on(
      "unexpected-response",
      (_: unknown, answer: IncomingMessage) => resolve(responseOf(answer)),
    );
    upstream.on("open", () => {
      try {
        const { socket, response } = Deno.upgradeWebSocket(request, {
          protocol,
        });
        join(socket, upstream);
        resolve(response);
      } catch {
        upstream.terminate();
        resolve(new Response("Not a WebSocket handshake", { status: 400 }));
      }
    });
  });
}

function join(socket: WebSocket, upstream: Upstream): void {
  // A function may speak before the caller's side is open.
  const opened = new Promise((resolve) => socket.onopen = resolve);
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => upstream.send(data);
  socket.onclose = ({ code, reason }) => upstream.close(sendable(code), reason);
  upstream.on("message", (data: Buffer, binary: boolean) =>
    opened.then(() => {
      if (socket.readyState !== WebSocket.OPEN) return;
      socket.send(binary ? new Uint8Array(data) : data.toString());
    }));
  upstream.on(
    "close",
    (code: number, reason: Buffer) =>
      opened.then(() => socket.close(sendable(code), reason.toString())),
  );
}

/** Some codes only report how a socket ended, and may not be sent. */
function sendable(code: number): number {
  if (code === 1005) return 1000;
  return code < 1000 || code === 1006 || code === 1015 ? 1011 : code;
}
