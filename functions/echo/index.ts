// A WebSocket for signed-in users:
// wss://…/functions/v1/echo?apikey=<publishable>&access_token=<token>
import { errorResponse, guard } from "../../shared/lean.ts";

declare const EdgeRuntime:
  | { waitUntil(work: Promise<unknown>): void }
  | undefined;

/** A longer delay would overflow, and the timer would fire at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export default {
  fetch: guard({ allow: "user", webSocket: true }, (request, { caller }) => {
    const upgrade = tryUpgrade(request);
    if (!upgrade) {
      return errorResponse(
        426,
        "upgrade_required",
        "This function is a WebSocket.",
        "Connect with wss://.",
      );
    }
    const { socket, response } = upgrade;
    socket.onmessage = ({ data }) => {
      if (socket.readyState === WebSocket.OPEN) socket.send(data);
    };

    // The token is checked only at the upgrade, so the socket must not outlive
    // it.
    const lifetime = Math.min(
      caller.user.claims.exp * 1000 - Date.now(),
      MAX_DELAY_MS,
    );
    let timer: ReturnType<typeof setTimeout> | undefined;
    socket.onopen = () =>
      timer = setTimeout(() => socket.close(4401, "expired_token"), lifetime);
    const closed = new Promise((resolve) => socket.onclose = resolve).then(() =>
      clearTimeout(timer)
    );

    // The platform may retire a worker that has answered, open socket or not.
    if (typeof EdgeRuntime !== "undefined") EdgeRuntime.waitUntil(closed);
    return response;
  }),
};

/** Deno throws on anything short of a whole handshake. */
function tryUpgrade(request: Request): Deno.WebSocketUpgrade | undefined {
  try {
    return request.method === "GET"
      ? Deno.upgradeWebSocket(request)
      : undefined;
  } catch {
    return undefined;
  }
}
