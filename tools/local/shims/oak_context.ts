import { STATUS_TEXT } from "./http.ts";

export type Next = () => Promise<unknown>;
export type Middleware = (context: Context, next: Next) => unknown;

export class HttpError extends Error {
  constructor(readonly status: number, message = STATUS_TEXT[status]) {
    super(message);
  }
}

/** What oak's middleware sees of one request. */
export class Context {
  params: Record<string, string | undefined> = {};
  readonly response = new Reply();
  readonly request;

  constructor(source: Request, readonly state: object) {
    this.request = {
      source,
      url: new URL(source.url),
      method: source.method,
      headers: source.headers,
      hasBody: source.body !== null,
      ip: "127.0.0.1",
      body: bodyOf(source),
    };
  }

  throw(status: number, message?: string): never {
    throw new HttpError(status, message);
  }

  assert(condition: unknown, status = 500, message?: string): void {
    if (!condition) this.throw(status, message);
  }
}

class Reply {
  headers = new Headers();
  body: unknown;
  type?: string;
  #status?: number;

  get status(): number {
    return this.#status ??
      (this.body === undefined ? 404 : this.body === null ? 204 : 200);
  }

  set status(status: number) {
    this.#status = status;
  }

  redirect(url: string | URL): void {
    this.status = 302;
    this.headers.set("location", String(url));
  }

  with({ body, status, headers }: Response): void {
    Object.assign(this, { body, status, headers: new Headers(headers) });
  }

  toResponse(): Response {
    const { body, status, headers, type } = this;
    if (type?.includes("/")) headers.set("content-type", type);
    if (body === undefined || body === null || status === 204) {
      return new Response(null, { status, headers });
    }
    const raw = typeof body !== "object" || body instanceof ReadableStream ||
      body instanceof Uint8Array || body instanceof Blob;
    return raw
      ? new Response(body as BodyInit, { status, headers })
      : Response.json(body, { status, headers });
  }
}

/** A function up to oak 12, and an object since. */
function bodyOf(request: Request): object {
  const readers = {
    json: () => request.clone().json(),
    text: () => request.clone().text(),
    form: async () => new URLSearchParams(await request.clone().text()),
    formData: () => request.clone().formData(),
    arrayBuffer: () => request.clone().arrayBuffer(),
    bytes: () => request.clone().bytes(),
  };
  const declared = request.headers.get("content-type") ?? "";
  const sent: keyof typeof readers = declared.includes("json")
    ? "json"
    : declared.includes("urlencoded")
    ? "form"
    : "text";
  return Object.assign(
    ({ type = sent } = {}) => ({
      type,
      get value(): Promise<unknown> {
        return readers[type]();
      },
    }),
    readers,
    { type: () => sent, has: request.body !== null },
  );
}
