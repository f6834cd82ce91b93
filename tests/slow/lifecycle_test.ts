import assert from "node:assert/strict";
import { newKey } from "../../tools/lib/keys.ts";
import {
  newSigningKey,
  sign,
  userClaims,
} from "../../tools/local/gateway/keys.ts";
import { signUp } from "../../tools/local/users.ts";
import { onStack } from "../support/stack.ts";
import { now, until, withClock } from "../support/time.ts";

/** Keeps calling while each change is made, with calls before and after it. All must succeed. */
async function underTraffic(call, changes) {
  const outcomes = [];
  let running = true;
  const callers = [1, 2].map(async () => {
    while (running) outcomes.push((await call()).outcome);
  });
  try {
    for (const change of [() => {}, ...changes]) {
      await change();
      const enough = outcomes.length + 6;
      await until(() => outcomes.length >= enough);
    }
  } finally {
    running = false;
    await Promise.all(callers);
  }
  assert.deepEqual([...new Set(outcomes)], ["200"]);
}

const becomes = (call, expected) =>
  until(async () => (await call()).outcome === expected);
const next = (socket, event) =>
  new Promise((resolve) =>
    socket.addEventListener(event, resolve, { once: true })
  );

onStack("keys and users over their life", {
  "a secret key rotates with no failed call": ({ stack, keys, call }) =>
    withClock(async (advance) => {
      const old = keys.secret.cron;
      let inUse = old;
      await underTraffic(() => call("POST purge-notes", [inUse]), [
        () => keys.secret.cron_2 = newKey("secret"),
        () => stack.restartFunctions(),
        () => inUse = keys.secret.cron_2,
        () => delete keys.secret.cron,
        () => advance(61),
        () =>
          becomes(() => call("POST purge-notes", [old]), "401 revoked_api_key"),
        () => stack.restartFunctions(),
      ]);
      assert.equal(
        (await call("POST purge-notes", [old])).outcome,
        "401 invalid_api_key",
      );
    }),

  async "a signing key rotates with no failed call"(
    { stack, keys, call, signedOut },
  ) {
    const old = await signUp(stack);
    const standby = await newSigningKey();
    let inUse = old;
    await underTraffic(() => call("GET notes", [...signedOut, inUse.token]), [
      () => keys.signing.push(standby),
      () => keys.signing.reverse(),
      async () => inUse = await signUp(stack),
      () => keys.signing.pop(),
      () => stack.restartFunctions(),
    ]);
    assert.equal(
      (await call("GET notes", [...signedOut, old.token])).outcome,
      "401 invalid_token",
    );
  },

  "legacy keys go off and on again, and other callers notice nothing": (
    { stack, keys, call, server },
  ) =>
    withClock(async (advance) => {
      const legacyBecomes = async (expected) => {
        advance(61);
        for (const key of [keys.anon, keys.serviceRole]) {
          await becomes(() => call("GET notes", [key, key]), expected);
        }
      };
      await underTraffic(() => call("GET notes", server), [
        () => legacyBecomes("200"),
        () => keys.legacyEnabled = false,
        () => legacyBecomes("401 revoked_api_key"),
        () => keys.legacyEnabled = true,
        () => legacyBecomes("200"),
        () => stack.restartFunctions({ KEYGATE_LEGACY_KEYS: "off" }),
        () => legacyBecomes("401 legacy_key_disabled"),
        () => stack.restartFunctions(),
        () => legacyBecomes("200"),
      ]);
    }),

  async "keys that the gateway does not know reach Postgres as their role"(
    { stack, keys, call },
  ) {
    const [publishable, secret] = [newKey("publishable"), newKey("secret")];
    const { token } = await signUp(stack);
    await stack.restartFunctions({
      KEYGATE_PUBLISHABLE_KEYS: publishable,
      KEYGATE_SECRET_KEYS: secret,
      KEYGATE_JWT_SECRET: keys.jwtSecret,
    });
    for (
      const [who, role] of [
        [[publishable], "anon"],
        [[secret], "service_role"],
        [
          [secret, token],
          "authenticated",
        ],
      ]
    ) {
      assert.equal((await call("GET whoami", who)).body.role, role);
    }
  },

  async "a WebSocket echoes until its user's token expires"(
    { url, keys, call, signedOut },
  ) {
    const exp = now() + 3;
    const token = await sign({ ...userClaims(), exp }, keys.signing[0]);
    const open = (query) =>
      new WebSocket(`${url.replace("http", "ws")}/functions/v1/echo?${query}`);
    const socket = open(`apikey=${signedOut}&access_token=${token}`);
    await next(socket, "open");
    socket.send("hello");
    assert.equal((await next(socket, "message")).data, "hello");
    const { code, reason } = await next(socket, "close");
    assert.deepEqual([code, reason, now() >= exp - 1], [
      4401,
      "expired_token",
      true,
    ]);

    for (
      const query of [
        `apikey=${signedOut}`,
        `apikey=${keys.secret.default}&access_token=${token}`,
      ]
    ) {
      const refused = open(query);
      assert.equal(
        (await Promise.race([next(refused, "open"), next(refused, "error")]))
          .type,
        "error",
      );
    }
    assert.equal((await call("GET echo", [...signedOut, token])).status, 426);
  },
});
