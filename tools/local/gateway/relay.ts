/** Headers that belong to one connection. */
const HOP = /^(connection|keep-alive|transfer-encoding|upgrade|expect|te)$/;

/**
 * Hands a call of `/functions/v1/…` to the worker on `port`, as the platform
 * would show it to a function.
 */
export async function relay(
  request: Request,
  port: number,
  peer: string,
  signal: AbortSignal,
): Promise<Response> {
  const { pathname, search, hostname, port: publicPort } = new URL(request.url);
  const url = `http://127.0.0.1:${port}${
    pathname.slice("/functions/v1".length)
  }${search}`;
  const headers = endToEnd(request.headers);
  headers.delete("host");
  headers.append("x-forwarded-for", peer);
  headers.set("x-forwarded-host", hostname);
  headers.set("x-forwarded-port", publicPort);
  headers.set("x-forwarded-proto", "http");
  if (request.headers.get("upgrade")?.toLowerCase() === "websocket") {
    const { relaySocket } = await import("./relay_socket.ts");
    return relaySocket(request, url, headers, signal);
  }
  // With any other value, fetch would unpack a body and leave its content-encoding on.
  headers.set("accept-encoding", "identity");
  const response = await fetch(url, {
    method: request.method,
    headers,
    body: request.body,
    redirect: "manual",
    signal,
  });
  return new Response(response.body, {
    status: response.status,
    headers: endToEnd(response.headers),
  });
}

function endToEnd(headers: Headers): Headers {
  return new Headers([...headers].filter(([name]) => !HOP.test(name)));
}
