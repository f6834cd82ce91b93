import { Buffer } from "node:buffer";
import { createHmac } from "node:crypto";
import { isRecord } from "../../../../shared/lib/values.ts";
import { section, type Settings } from "../../../project/config.ts";
import { isOn, variableIn } from "../../../project/settings.ts";
import type { Exchange } from "./exchange.ts";
import { AuthRefusal } from "./users.ts";

/** The hooks that are run here, each with its name in an event's metadata. */
const EVENTS = {
  before_user_created: "before-user-created",
  custom_access_token: "customize-access-token",
  password_verification_attempt: "password-verification",
  send_email: "send-email",
};

/** Runs a hook, and gives what it returned. Throws Auth's refusal if it refuses or fails. */
export type Hook = (exchange: Exchange, event: object) => Promise<Settings>;

/** The hooks that a project has, by their names in the config. */
export type Hooks = Partial<Record<keyof typeof EVENTS, Hook>>;

/** One of the project's own functions, at one URL. */
export interface Target {
  readonly slug: string;
  send(init: RequestInit): Promise<Response>;
  log(line: string): void;
}

/** All that an HTTP hook can reach. */
export interface OwnFunctions {
  /** The function that a URL is aimed at, if it is one of the project's. */
  at(url: string): Target | undefined;
  /** The user's own variables, as functions see them. */
  readonly variables: Readonly<Record<string, string>>;
}

const SECRET = /^v1,whsec_([A-Za-z\d+/]+=*)$/;

/** Reads `[auth.hook]`. `notices` has a sentence for each hook that is on and cannot run. */
export function readHooks(
  settings: Settings,
  functions?: OwnFunctions,
): { hooks: Hooks; notices: string[] } {
  const hooks: Record<string, Hook> = {};
  const notices: string[] = [];
  const events = new Map(Object.entries(EVENTS));
  for (const name of Object.keys(settings)) {
    const table = section(settings, name);
    if (!isOn(table, "enabled")) continue;
    const event = events.get(name);
    const hook = event
      ? hookOf(name, table, functions)
      : "the local Auth has no such event";
    if (typeof hook === "string") {
      notices.push(`The Auth Hook ${name} is not run, since ${hook}.`);
      continue;
    }
    hooks[name] = async (exchange, input) =>
      resultOf(
        await hook(exchange, {
          metadata: {
            uuid: crypto.randomUUID(),
            time: new Date().toISOString(),
            name: event,
            ip_address: "127.0.0.1",
          },
          ...input,
        }),
      );
  }
  return { hooks, notices };
}

/** A way to call a hook, or the reason why there is none. */
function hookOf(
  name: string,
  { uri, secrets }: Settings,
  functions?: OwnFunctions,
): ((exchange: Exchange, event: object) => Promise<unknown>) | string {
  const [, schema, routine] =
    /^pg-functions:\/\/[^/]+\/([\w-]+)\/([\w-]+)$/i.exec(String(uri)) ?? [];
  if (routine) {
    return async ({ sql }, event) =>
      (await sql.query(`select "${schema}"."${routine}"($1::jsonb) as result`, [
        event,
      ])).rows[0].result;
  }
  const target = functions?.at(String(uri));
  if (!target) return "its uri names none of the project's functions";
  const variable = variableIn(secrets);
  const text = variable ? functions?.variables[variable] : String(secrets);
  if (text === undefined) return `the variable ${variable} is not set`;
  const keys = text.split("|").map((secret) => SECRET.exec(secret)?.[1] ?? "");
  if (keys.includes("")) return 'its secrets are not like "v1,whsec_<base64>"';
  return (exchange, event) =>
    exchange.outside(() => deliver(name, target, keys, JSON.stringify(event)));
}

/** Signs as Standard Webhooks says, and is as strict with the answer as Auth. */
async function deliver(
  name: string,
  target: Target,
  keys: string[],
  body: string,
): Promise<unknown> {
  const id = crypto.randomUUID();
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signatures = keys.map((key) =>
    "v1," + createHmac("sha256", Buffer.from(key, "base64"))
      .update(`${id}.${timestamp}.${body}`).digest("base64")
  );
  const response = await target.send({
    method: "POST",
    headers: {
      "content-type": "application/json",
      "webhook-id": id,
      "webhook-timestamp": timestamp,
      "webhook-signature": signatures.join(", "),
    },
    body,
  });
  const { status, headers } = response;
  const text = await response.text();
  target.log(`The Auth Hook ${name} got ${status}.`);
  if (status === 204) return {};
  if (status !== 200 && status !== 202) {
    throw hookFailure(
      status === 400
        ? "Invalid payload sent to hook"
        : status === 401
        ? "Hook requires authorization token"
        : `Unexpected status code returned from hook: ${status}`,
    );
  }
  const type = headers.get("content-type") ?? "";
  if (!/^application\/json\s*(;|$)/i.test(type)) {
    throw new AuthRefusal(
      400,
      "hook_payload_invalid_content_type",
      `Invalid JSON response. Received content-type: ${type}`,
    );
  }
  try {
    return JSON.parse(text);
  } catch {
    throw hookFailure("Error unmarshaling JSON output.");
  }
}

/** A hook refuses with an error that has a message. Auth overlooks one that has none. */
function resultOf(result: unknown): Settings {
  if (!isRecord(result)) return {};
  const { error } = result;
  if (!isRecord(error) || !error.message) return result;
  const status = Number(error.http_code);
  throw new AuthRefusal(
    status >= 400 && status < 600 ? status : 500,
    "unknown",
    String(error.message),
  );
}

/** Auth's answer when a hook did not do its part. */
export function hookFailure(message: string): AuthRefusal {
  return new AuthRefusal(500, "unexpected_failure", message);
}
