// A project for the module's tests: the local stack's gateway in front of a scripted Auth and Data
// API. It starts in a millisecond, runs on Deno 2.1.4, and can be made to fail in any way.
import assert from "node:assert/strict";

import { newKey } from "../../tools/lib/keys.ts";
import { bearerOf, createGateway } from "../../tools/local/gateway/mod.ts";
import {
  environmentOf,
  newProjectKeys,
  newSigningKey,
  sign,
  userClaims,
  verifiedClaims,
} from "../../tools/local/gateway/keys.ts";
import { now, withClock } from "./time.ts";

const ENTRIES = {
  "mod.ts": () => import("../../shared/mod.ts"),
  "lean.ts": () => import("../../shared/lean.ts"),
  "starter.ts": async () => (await import("./starter.ts")).underTest(),
};
/** `ENTRY=lean.ts` or `ENTRY=starter.ts` runs the same tests against that entry point. */
const ENTRY = Deno.env.get("ENTRY") ?? "mod.ts";
export const IS_LEAN = ENTRY === "lean.ts";
export const IS_STARTER = ENTRY === "starter.ts";
export const entry = await ENTRIES[ENTRY]();

export const USER_ID = crypto.randomUUID();
export const ANY_KEY = ["publishable", "secret"];
export const CHROME =
  "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36";
export const UPGRADE = { upgrade: "websocket", connection: "Upgrade" };
export const alone = (token) => ({ authorization: `Bearer ${token}` });
export const from = (address) => ({ "x-forwarded-for": address });
export const both = (apikey, token) => ({
  apikey,
  authorization: `Bearer ${token}`,
});

/** The role that the database saw, or a refusal such as "401 invalid_token". */
export async function outcome(pending) {
  const response = await pending;
  const body = await response.json();
  if (!response.ok) return `${response.status} ${body.code}`;
  assert.equal(
    body.caller.role,
    body.database.role,
    "caller.role is not the database's role",
  );
  return body.database.role;
}

export async function expect(pending, expected, label?) {
  assert.equal(await outcome(pending), expected, label);
}

async function report(_request, { caller, supabase }) {
  const { data } = await supabase.rpc("probe").throwOnError();
  return Response.json({ caller, database: data });
}

/** Like the default handler, but with no call to the database. */
export const offline = (_request, { caller }) =>
  Response.json({ caller, database: caller });

const thirdPartyKey = await newSigningKey("RS256");

export async function startProject() {
  const keys = await newProjectKeys();
  keys.publishable.mobile = newKey("publishable");
  const calls = [];
  /** Answers in the project's place, by the path's last part. */
  const faults = {};
  /** The database's functions, by name. */
  const rpcs = {};
  const events = [];

  const gateway = createGateway(keys, async (request) => {
    const name = request.url.split("/").at(-1);
    if (name === "settings") return Response.json({});
    const claims = await verifiedClaims(keys, bearerOf(request));
    if (name === "user") {
      if (claims?.exp > now()) return Response.json({ id: claims.sub });
      return Response.json({ error_code: "bad_jwt" }, { status: 403 });
    }
    if (!claims) return Response.json({ code: "PGRST301" }, { status: 401 });
    if (rpcs[name]) {
      return Response.json(rpcs[name](await request.json(), claims) ?? null);
    }
    return Response.json({ role: claims.role, sub: claims.sub });
  });
  const stopping = new AbortController();
  const server = Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    signal: stopping.signal,
    onListen() {},
  }, (request) => {
    const name = new URL(request.url).pathname.split("/").at(-1);
    calls.push({ name, headers: new Headers(request.headers) });
    if (faults[name]) return faults[name](request);
    return name === "third.json"
      ? Response.json({ keys: [thirdPartyKey.jwk] })
      : gateway(request);
  });
  const url = `http://127.0.0.1:${server.addr.port}`;
  const token = (claims = {}, key = keys.signing[0]) =>
    sign({ ...userClaims(USER_ID), ...claims }, key);
  const issuer = {
    issuer: "https://tenant.example/",
    jwksUrl: `${url}/third.json`,
    audience: "my-app",
  };

  return {
    url,
    keys,
    faults,
    rpcs,
    events,
    token,
    issuer,
    pub: keys.publishable.default,
    mobile: keys.publishable.mobile,
    secret: keys.secret.default,
    cron: keys.secret.cron,
    anon: keys.anon,
    service: keys.serviceRole,
    user: await token(),
    hsToken: (claims = {}) => token(claims, keys.jwtSecret),
    thirdToken: (claims = {}) =>
      token(
        { iss: issuer.issuer, aud: "my-app", sub: "auth0|42", ...claims },
        thirdPartyKey,
      ),
    calls: (name) => calls.filter((call) => call.name === name),
    close: () => stopping.abort(),

    /** Starts a worker, and returns the way to call it. */
    serve(policy, env = {}, handler = report, { guard } = entry) {
      const options = typeof policy === "string" || Array.isArray(policy)
        ? { allow: policy }
        : policy;
      const log = (event) => events.push(event);
      const guarded = guard(
        { log, ...options, env: { ...environmentOf(keys, url), ...env } },
        handler,
      );
      return (headers = {}, { path = "/probe", ...init } = {}) =>
        guarded(new Request(`http://localhost${path}`, { headers, ...init }));
    },
  };
}

/** A test with a project of its own, and `advance(seconds)` to move the clock. */
export function scenario(name, run) {
  // Background checks outlive their requests by design.
  Deno.test(
    { name, sanitizeOps: false, sanitizeResources: false },
    async () => {
      const project = await startProject();
      try {
        await withClock((advance) => run(project, advance));
      } finally {
        project.close();
      }
    },
  );
}

/** One test a row: `name: (project) => [policy, headers, expected outcome, environment?]`. */
export function table(rows) {
  for (const [name, row] of Object.entries(rows)) {
    scenario(name, async (project) => {
      const [policy, headers, expected, env] = await row(project);
      await expect(project.serve(policy, env)(headers), expected);
    });
  }
}

/** A scenario for Auth, Storage, Realtime or `invoke`, which lean.ts does not have. */
export const fullScenario = IS_LEAN ? () => {} : scenario;

/** Fails if the text holds more than 6 consecutive random characters of any of the secrets. */
export function assertNoLeak(text, secrets) {
  for (const secret of secrets) {
    const random = secret.replace(/^sb_[a-z]+_|^.*\./, "");
    for (let at = 0; at + 7 <= random.length; at++) {
      assert.ok(
        !text.includes(random.slice(at, at + 7)),
        `part of a secret is in: ${text}`,
      );
    }
  }
}
