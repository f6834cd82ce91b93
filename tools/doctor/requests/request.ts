import { isRecord } from "../../../shared/lib/values.ts";
import { type Call, REQUEST_ID } from "../sandbox/protocol.ts";
import { PROJECT_URL } from "../mocks/credentials.ts";
import { type Input, isFile, type Shape } from "./shapes.ts";

let calls = 0;

/** The request as the gateway would pass it on. */
export function callFor(
  slug: string,
  shape: Shape,
  credentials: Record<string, string>,
): Call {
  const spelt = (fields: [string, unknown][]): [string, string][] =>
    fields.filter(([, value]) => value !== undefined)
      .map((
        [name, value],
      ) => [name, typeof value === "string" ? value : JSON.stringify(value)]);
  const pairs = (place: Input["place"]): [string, string][] =>
    spelt(
      shape.inputs.filter((input) => input.place === place).map((
        { name, value },
      ) => [name, value]),
    );
  const query = String(new URLSearchParams(pairs("query")));
  const [type, body] = shape.method === "GET"
    ? []
    : shape.encoding === "json"
    ? ["application/json", JSON.stringify(bodyOf(shape))]
    : shape.encoding === "multipart"
    ? [
      "multipart/form-data; boundary=part",
      multipart(spelt(Object.entries(bodyOf(shape)))),
    ]
    : ["application/x-www-form-urlencoded", query];
  // Each call comes from an address of its own, so that no rate limit hides what lies behind it.
  const address = `198.18.${++calls >> 8 & 255}.${calls & 255}`;
  return {
    method: shape.method,
    url: `${PROJECT_URL}/${slug}${shape.path}${query && `?${query}`}`,
    body,
    headers: {
      [REQUEST_ID]: crypto.randomUUID(),
      "host": new URL(PROJECT_URL).host,
      "user-agent": "keygate-doctor",
      "x-forwarded-for": address,
      "x-real-ip": address,
      "cf-connecting-ip": address,
      ...type &&
        {
          "content-type": type,
          "content-length": String(new Blob([body ?? ""]).size),
        },
      ...Object.fromEntries(pairs("header")),
      ...credentials,
    },
  };
}

function bodyOf({ inputs }: Shape): object {
  const body = {};
  for (const { place, path, name, value } of inputs) {
    if (place !== "body") continue;
    const parent = path.slice(0, -1).reduce<unknown>(
      (outer, step) => Object(outer)[step],
      body,
    );
    if (isRecord(parent)) parent[name] = structuredClone(value);
  }
  return body;
}

function multipart(fields: [string, string][]): string {
  const parts = fields.map(([name, value]) => {
    const extension = /^\w+\/([\w.+-]+)$/.exec(value)?.[1];
    const file = isFile(name) && extension
      ? `; filename="file.${extension}"\r\nContent-Type: ${value}`
      : "";
    return `--part\r\nContent-Disposition: form-data; name=${
      JSON.stringify(name)
    }${file}\r\n\r\n${value}\r\n`;
  });
  return `${
    parts.join("") ||
    '--part\r\nContent-Disposition: form-data; name="_"\r\n\r\n\r\n'
  }--part--\r\n`;
}
