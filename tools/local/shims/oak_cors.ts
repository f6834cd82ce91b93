// Stands in for x/cors. Of its options it knows `origin`, unless that is a function.
import type { Middleware } from "./oak_context.ts";

export function oakCors(
  { origin = "*" }: { origin?: unknown } = {},
): Middleware {
  return ({ request, response }, next) => {
    const from = request.headers.get("origin") ?? "";
    const admitted = [origin].flat().some((one) =>
      one === true || one === from || one instanceof RegExp && one.test(from)
    );
    if (origin === "*" || admitted) {
      response.headers.set(
        "access-control-allow-origin",
        admitted ? from : "*",
      );
    }
    if (request.method !== "OPTIONS") return next();
    response.status = 204;
    for (
      const [allow, asked] of [["methods", "method"], ["headers", "headers"]]
    ) {
      response.headers.set(
        `access-control-allow-${allow}`,
        request.headers.get(`access-control-request-${asked}`) ?? "",
      );
    }
  };
}
