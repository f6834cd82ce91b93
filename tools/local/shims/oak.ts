// Stands in for oak's Application and Router. npm's edition of oak has its own Request and server.
import {
  Context,
  HttpError,
  type Middleware,
  type Next,
} from "./oak_context.ts";

export { Status, STATUS_TEXT } from "./http.ts";
export { HttpError };

export const isHttpError = (error: unknown): error is HttpError =>
  error instanceof HttpError;

export class Application extends EventTarget {
  #middleware: Middleware[] = [];
  state: object = {};

  use(...middleware: Middleware[]): this {
    this.#middleware.push(...middleware);
    return this;
  }

  handle = async (request: Request): Promise<Response> => {
    const context = new Context(request, { ...this.state });
    try {
      await run(this.#middleware, context, () => Promise.resolve());
      return context.response.toResponse();
    } catch (error) {
      if (!isHttpError(error)) throw error;
      return new Response(error.message, { status: error.status });
    }
  };

  fetch = this.handle;

  listen(): Promise<void> {
    return Deno.serve({ hostname: "127.0.0.1" }, this.handle).finished;
  }
}

interface Layer {
  /** None for `all` and `use`. */
  method?: string;
  path: string;
  /** Whether it is a route, where middleware runs only beside one that matches. */
  route: boolean;
  middleware: Middleware[];
}

const routers = new WeakMap<Middleware, Router>();

export class Router {
  #layers: Layer[] = [];
  #prefix: string;

  all = this.#adder(undefined);
  get = this.#adder("GET");
  post = this.#adder("POST");
  put = this.#adder("PUT");
  patch = this.#adder("PATCH");
  delete = this.#adder("DELETE");
  options = this.#adder("OPTIONS");

  constructor({ prefix = "" } = {}) {
    this.#prefix = prefix;
  }

  prefix(prefix: string): this {
    this.#prefix = prefix;
    return this;
  }

  use(...args: (string | Middleware)[]): this {
    const path = args.find((arg) => typeof arg === "string") ?? "";
    for (const one of args.filter((arg) => typeof arg === "function")) {
      const nested = routers.get(one);
      this.#layers.push(
        ...nested
          ? nested.#layers.map((layer) => ({
            ...layer,
            path: path + nested.#prefix + layer.path,
          }))
          : [{ path, route: false, middleware: [one] }],
      );
    }
    return this;
  }

  routes(): Middleware {
    const dispatch: Middleware = (context, next) => {
      const layers = this.#matching(context).filter(({ method }) =>
        !method || method === context.request.method
      );
      return layers.some(({ route }) => route)
        ? run(layers.flatMap(({ middleware }) => middleware), context, next)
        : next();
    };
    routers.set(dispatch, this);
    return dispatch;
  }

  allowedMethods(): Middleware {
    return async (context, next) => {
      await next();
      const methods = this.#matching(context).filter(({ route }) => route)
        .map(({ method }) => method ?? context.request.method);
      if (context.response.status !== 404 || methods.length === 0) return;
      if (methods.includes(context.request.method)) return;
      context.response.status = context.request.method === "OPTIONS"
        ? 200
        : 405;
      context.response.headers.set("allow", methods.join(", "));
    };
  }

  #adder(
    method: string | undefined,
  ): (path: string, ...middleware: Middleware[]) => this {
    return (path, ...middleware) => {
      this.#layers.push({ method, path, route: true, middleware });
      return this;
    };
  }

  /** Also gives the context the parameters in their paths. */
  #matching(context: Context): Layer[] {
    return this.#layers.filter(({ path, route }) => {
      const whole = (this.#prefix + path).replace(/\/$/, "");
      const match = new URLPattern(
        { pathname: whole + (route ? "{/}?" : "{/*}?") },
        { ignoreCase: true },
      ).exec(context.request.url);
      Object.assign(context.params, route ? match?.pathname.groups : {});
      return match;
    });
  }
}

async function run(
  [first, ...rest]: Middleware[],
  context: Context,
  last: Next,
): Promise<unknown> {
  return await (first
    ? first(context, () => run(rest, context, last))
    : last());
}
