import {
  type Asked,
  type Call,
  type Observation,
  REQUEST_ID,
} from "./protocol.ts";

/** The call that the running code belongs to. */
export type Current = () => { call: Call; answer: Observation } | undefined;

/** Calls `see` before each call of a method. */
export function spy<Target extends object>(
  target: Target,
  name: PropertyKey,
  see: (self: Target, ...args: unknown[]) => void,
): void {
  const original = Reflect.get(target, name);
  if (typeof original !== "function") return;
  const value = new Proxy(original, {
    apply(_, self, args): unknown {
      see(self, ...args);
      return Reflect.apply(original, self, args);
    },
    construct(_, args, newTarget): object {
      see(target, ...args);
      return Reflect.construct(original, args, newTarget);
    },
  });
  Object.defineProperty(target, name, { value, writable: true });
}

/** Notes what a function looks for in its request: fields, parameters and headers. */
export function watchRequests(current: Current): void {
  watchHeaders(current);
  watchBody(current);
  for (const name of ["get", "getAll"]) {
    spy(URLSearchParams.prototype, name, (self, key) => {
      // supabase-js asks the same of the URLs that it builds.
      if (
        !self.has(String(key)) &&
        !(self.has("select") && /order$/.test(String(key)))
      ) {
        current()?.answer.asked.query.push(String(key));
      }
    });
    spy(FormData.prototype, name, (self, key) => {
      if (!self.has(String(key))) {
        current()?.answer.asked.fields.push([String(key)]);
      }
    });
  }
  for (const name of ["entries", "forEach", Symbol.iterator]) {
    spy(URLSearchParams.prototype, name, (self) => {
      const now = current();
      if (now && String(self) === (now.call.url.split("?")[1] ?? "")) {
        now.answer.asked.whole.push(["query"]);
      }
    });
  }
}

function watchHeaders(current: Current): void {
  const { has } = Headers.prototype;
  const answerTo = (headers: Headers): Observation | undefined =>
    has.call(headers, REQUEST_ID) ? current()?.answer : undefined;
  for (const method of ["get", "has"]) {
    spy(Headers.prototype, method, (self, key) => {
      const answer = answerTo(self);
      const name = String(key).toLowerCase();
      if (!answer) return;
      if (name === "authorization" || name === "apikey") {
        answer.readCredentials = true;
      } else if (!has.call(self, name)) answer.asked.headers.push(name);
    });
  }
  for (const method of ["entries", "values", "forEach", Symbol.iterator]) {
    spy(Headers.prototype, method, (self) => {
      const answer = answerTo(self);
      if (answer) answer.readCredentials = true;
    });
  }
}

function watchBody(current: Current): void {
  const { parse } = JSON;
  const read = (how: "text" | "form") => (request: Request): void => {
    const asked = current()?.answer.asked;
    if (asked && request.headers.has(REQUEST_ID)) {
      asked.body ??= how;
    }
  };
  for (const name of ["text", "arrayBuffer", "bytes", "blob"]) {
    spy(Request.prototype, name, read("text"));
  }
  spy(Request.prototype, "formData", read("form"));

  JSON.parse = (text, reviver) => {
    const now = current();
    const value = parse(text, reviver);
    // A form's field may hold JSON, as some webhooks send it.
    const [before, after] = now?.call.body?.split(`"\r\n\r\n${text}\r\n`) ?? [];
    if (now && after) {
      return watched(
        value,
        before.split('"').slice(-1),
        now.answer.asked,
      );
    }
    if (!now || text !== now.call.body) return value;
    now.answer.asked.body = "json";
    return watched(value, [], now.answer.asked);
  };
  Request.prototype.json = async function (): Promise<unknown> {
    return JSON.parse(await this.text());
  };
}

/** Watches a copy of the part of a body that was copied just now. */
let watchCopy: ((copy: object) => unknown) | undefined;

/** The rest of an object, which is watched if that object was. */
export function watchedRest(rest: object): unknown {
  const watch = watchCopy;
  watchCopy = undefined;
  return watch?.(rest) ?? rest;
}

/** The value, noting the path of each field that is read and absent. */
function watched(value: unknown, path: string[], asked: Asked): unknown {
  if (typeof value !== "object" || value === null) return value;
  const note = (name: string | symbol): void => {
    if (
      typeof name === "string" && !(name in value) && !Array.isArray(value) &&
      !/^(then|catch|toJSON|\W.*|_.*)$/.test(name)
    ) asked.fields.push([...path, name]);
  };
  for (const [name, inner] of Object.entries(value)) {
    Reflect.set(value, name, watched(inner, [...path, name], asked));
  }
  return new Proxy(value, {
    get: (target, name) => (note(name), Reflect.get(target, name)),
    has: (target, name) => (note(name), name in target),
    ownKeys(target): (string | symbol)[] {
      if (!Array.isArray(target)) asked.whole.push(["body", ...path]);
      watchCopy = (copy) =>
        Object.entries(copy).every(([name, inner]) =>
            Reflect.get(target, name) === inner
          )
          ? watched(copy, path, asked)
          : copy;
      return Reflect.ownKeys(target);
    },
  });
}
