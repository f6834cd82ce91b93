import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { webhook } from "../../shared/webhooks.ts";
import { SCHEME_NAMES } from "../../shared/webhooks/senders.ts";
import {
  assertNoLeak,
  CHROME,
  expect,
  from,
  offline,
  scenario,
} from "../support/project.ts";
import {
  BODY,
  FIXED,
  hmac,
  newSecret,
  post,
  SENDERS,
  signed,
  TIMED,
} from "../support/senders.ts";
import { now } from "../support/time.ts";

const REFUSED = "401 invalid_signature";
const secret = newSecret();

/** Checks the outcome of one delivery to a new worker. */
const delivers = async (p, allow, headers, expected, label?) =>
  expect(
    p.serve({ allow }, {}, offline)(await headers, post()),
    expected,
    label,
  );
const lastLog = (p) => p.events.at(-1).message;

scenario(
  "each sender is admitted as anon, with its own secret alone",
  async (p) => {
    // The other three are in webhook_senders_test.ts.
    assert.deepEqual(
      [...SENDERS, "mercadopago", "twilio", "discord"].sort(),
      [...SCHEME_NAMES].sort(),
    );
    // The longer one is over the block size of both hashes.
    for (const secret of [newSecret(24), newSecret(150)]) {
      for (const name of SENDERS) {
        const call = p.serve({ allow: webhook(name, secret) });
        await expect(call(await signed(name, secret), post()), "anon", name);
        await expect(
          call(await signed(name, newSecret()), post()),
          REFUSED,
          name,
        );
        assert.match(lastLog(p), /wrong/);
        for (const headers of [{}, { apikey: p.pub }, { apikey: p.secret }]) {
          await expect(call(headers, post()), REFUSED, name);
          assert.match(lastLog(p), /missing/);
        }
      }
    }
  },
);

scenario(
  "the caller has the scheme and the delivery's id, and no key or user",
  async (p) => {
    for (
      const [scheme, more, id] of [
        ["standard", {}, "msg_1"],
        ["github", { "x-github-delivery": "g1" }, "g1"],
        ["github", {}, null],
        ["shopify", { "x-shopify-webhook-id": "s1" }, "s1"],
        ["razorpay", { "x-razorpay-event-id": "r1" }, "r1"],
        [
          "stripe",
          { apikey: p.secret, authorization: `Bearer ${p.user}` },
          null,
        ],
      ]
    ) {
      const call = p.serve({ allow: webhook(scheme, secret) });
      const response = await call(
        { ...await signed(scheme, secret), ...more },
        post(),
      );
      assert.deepEqual(await response.json(), {
        caller: {
          role: "anon",
          key: null,
          user: null,
          webhook: { scheme, id },
        },
        database: { role: "anon" },
      });
    }
  },
);

scenario("a secret reads the same however it was pasted", async (p) => {
  for (const name of SENDERS) {
    for (
      const pasted of [
        `${secret}\r\n`,
        `\uFEFF "${secret}"\n`,
        `'${secret}'`,
        `“${secret}”`,
      ]
    ) {
      await delivers(
        p,
        webhook(name, pasted),
        signed(name, secret),
        "anon",
        name,
      );
    }
  }
  for (
    const pasted of [
      `v1,${secret}`,
      secret.slice("whsec_".length),
      secret.replace(/=+$/, ""),
      `"v1,${newSecret()}|v1,${secret}"`,
      `v1,${secret} | v1,${newSecret()}|`,
    ]
  ) {
    await delivers(
      p,
      webhook("standard", pasted),
      signed("standard", secret),
      "anon",
      pasted,
    );
  }
  assert.deepEqual(p.events, []);
  // Only where the key is encoded can a bar not be a part of it.
  await delivers(
    p,
    webhook("github", "one|two"),
    signed("github", "one|two"),
    "anon",
  );
  await delivers(
    p,
    webhook("github", "one|two"),
    signed("github", "one"),
    REFUSED,
  );
});

scenario(
  "during a rotation either secret will do, and an unset one is no secret",
  async (p) => {
    const next = newSecret();
    for (const name of SENDERS) {
      const allow = webhook(name, [undefined, secret, "", next, " "]);
      await delivers(p, allow, signed(name, secret), "anon", name);
      await delivers(p, allow, signed(name, next), "anon", name);
      await delivers(p, allow, signed(name, "undefined"), REFUSED, name);
    }
    // HMAC pads its key with zeros, so this is the signature of an empty one.
    await delivers(
      p,
      webhook("github", [secret, ""]),
      signed("github", "\0"),
      REFUSED,
    );
  },
);

scenario("with no secret, every request is misconfigured", async (p) => {
  const unset = [
    undefined,
    null,
    "",
    " \n",
    '""',
    [],
    [undefined, ""],
    "undefined",
    "Bearer undefined",
    "Bearer ",
    "whsec_",
    "v1,whsec_",
  ];
  for (const name of SENDERS) {
    for (const value of unset) {
      const allow = [webhook(name, value), "publishable"];
      for (const headers of [signed(name, "undefined"), { apikey: p.pub }]) {
        await delivers(
          p,
          allow,
          headers,
          "500 misconfigured",
          `${name} ${value}`,
        );
        assert.match(lastLog(p), new RegExp(`${name} webhook is unset`));
      }
    }
  }
});

scenario(
  "a Standard Webhooks secret that is not base64 is no key",
  async (p) => {
    for (
      const broken of [
        "whsec_...",
        "whsec_<your secret>",
        "whsec_====",
        "whsec_A",
        "v1,",
        "|",
      ]
    ) {
      await delivers(
        p,
        webhook("standard", broken),
        signed("standard", secret),
        "500 misconfigured",
        broken,
      );
      p.events.length = 0;
      const allow = webhook("standard", [broken, secret]);
      await delivers(p, allow, signed("standard", secret), "anon", broken);
      assert.equal(
        p.events[0]?.event,
        broken === "|" ? undefined : "entry_ignored",
      );
    }
  },
);

scenario(
  "one right signature among several is enough, in its own version",
  async (p) => {
    const time = now();
    const part = async (name, key) =>
      Object.values(await signed(name, key, BODY, time))[0].replace(
        /^ts?=\d+[,;]/,
        "",
      );
    for (
      const [name, header, start, separator] of [
        ["stripe", "stripe-signature", `t=${time},`, ","],
        ["stripe", "stripe-signature", `t=${time}, `, ", "],
        ["paddle", "paddle-signature", `ts=${time};`, ";"],
        ["standard", "webhook-signature", "", " "],
        ["standard", "webhook-signature", "", ", "],
      ]
    ) {
      const [right, wrong] = [
        await part(name, secret),
        await part(name, newSecret()),
      ];
      for (
        const [items, expected] of [
          [[right, wrong], "anon"],
          [[wrong, "v0=old", right], "anon"],
          [[wrong, wrong], REFUSED],
          [[right.replace("1", "0")], REFUSED],
          [[right.slice(0, 3)], REFUSED],
        ]
      ) {
        const headers = {
          ...await signed(name, secret, BODY, time),
          [header]: start + items.join(separator),
        };
        await delivers(
          p,
          webhook(name, secret),
          headers,
          expected,
          headers[header],
        );
      }
    }
  },
);

scenario(
  "a Standard Webhooks delivery needs its id, under either family of names",
  async (p) => {
    const allow = webhook("standard", secret);
    const usual = await signed("standard", secret);
    const svix = Object.fromEntries(
      Object.entries(usual).map((
        [name, value],
      ) => [name.replace("webhook", "svix"), value]),
    );
    await delivers(p, [allow, "secret"], svix, "anon");
    await delivers(p, allow, { ...svix, ...usual }, "anon");
    await delivers(p, allow, { ...svix, "svix-id": "" }, REFUSED);
    assert.match(lastLog(p), /svix-id is missing/);
    const call = p.serve({ allow }, {}, offline);
    const { caller } =
      await (await call({ ...svix, "webhook-id": "forged" }, post())).json();
    assert.equal(caller.webhook.id, "msg_1");
  },
);

scenario(
  "Paystack's timestamped signature is known too, alone or beside the older one",
  async (p) => {
    const timestamped = async (key, time = now()) => ({
      "paystack-signature": `t=${time},v1=k1:00,v1=k2:${await hmac(
        key,
        [`${time}.`, BODY],
        "hex",
        "SHA-512",
      )}`,
    });
    const allow = webhook("paystack", secret);
    const [older, other] = [await signed("paystack", secret), newSecret()];
    await delivers(p, allow, timestamped(secret), "anon");
    await delivers(p, allow, timestamped(secret, now() - 400), REFUSED);
    await delivers(p, allow, { ...older, ...await timestamped(other) }, "anon");
    await delivers(p, allow, {
      ...await signed("paystack", other),
      ...await timestamped(secret),
    }, "anon");
    await delivers(p, allow, {
      ...await signed("paystack", other),
      ...await timestamped(other),
    }, REFUSED);
  },
);

scenario(
  "the signed time may be 300 s off either way, and the log says when it is more",
  async (p) => {
    const time = now();
    Date.now = () => time * 1000 + 999;
    for (const name of TIMED) {
      for (
        const [off, options, expected, logged] of [
          [-300, {}, "anon"],
          [300, {}, "anon"],
          [-301, {}, REFUSED, /301 s old/],
          [301, {}, REFUSED, /301 s ahead/],
          [-6, { toleranceSeconds: 5 }, REFUSED, /tolerance of 5 s/],
          [-900, { toleranceSeconds: 900 }, "anon"],
        ]
      ) {
        await delivers(
          p,
          webhook(name, secret, options),
          signed(name, secret, BODY, time + off),
          expected,
          `${name} ${off}`,
        );
        if (logged) assert.match(lastLog(p), logged);
      }
    }
  },
);

scenario("an odd timestamp is refused, even when it is signed", async (p) => {
  const time = now();
  const odd = [
    "",
    "NaN",
    "Infinity",
    0,
    -time,
    `+${time}`,
    `${time}.0`,
    `${time}x`,
    `${time}e0`,
    `0x${time.toString(16)}`,
    time * 1000,
    "9".repeat(400),
  ];
  for (const name of TIMED) {
    for (const value of odd) {
      await delivers(
        p,
        webhook(name, secret),
        signed(name, secret, BODY, value),
        REFUSED,
        `${name} ${value}`,
      );
    }
  }
  const old =
    (await signed("stripe", secret, BODY, time - 900))["stripe-signature"];
  const fresh = (await signed("stripe", secret))["stripe-signature"];
  for (
    const value of [`t=${time},${old}`, `${old},t=${time}`, `${fresh},t=1`]
  ) {
    await delivers(
      p,
      webhook("stripe", secret),
      { "stripe-signature": value },
      REFUSED,
      value,
    );
  }
});

scenario(
  "a fixed header must be the whole secret, after Bearer in Authorization at most",
  async (p) => {
    for (const name of FIXED) {
      for (
        const value of [
          secret.slice(0, -1),
          `${secret}x`,
          secret.toUpperCase(),
          `Basic ${secret}`,
          "Bearer",
          "",
        ]
      ) {
        await delivers(
          p,
          webhook(name, secret),
          signed(name, value),
          REFUSED,
          value,
        );
      }
    }
    const bearer = `Bearer ${secret}`;
    await delivers(
      p,
      webhook("telegram", secret),
      signed("telegram", bearer),
      REFUSED,
    );
    await delivers(
      p,
      webhook("revenuecat", secret),
      signed("revenuecat", bearer),
      "anon",
    );
    await delivers(
      p,
      webhook("revenuecat", bearer),
      signed("revenuecat", bearer),
      "anon",
    );
  },
);

scenario(
  "Meta's handshake gets its challenge as plain text, for the right token alone",
  async (p) => {
    const verifyToken = crypto.randomUUID();
    const challenge = "<script>1</script>";
    const shake = (options, token, method = "GET", mode = "subscribe") =>
      p.serve({ allow: webhook("meta", secret, options) }, {}, assert.fail)(
        {},
        {
          method,
          path: `/probe?${new URLSearchParams({
            "hub.mode": mode,
            "hub.verify_token": token,
            "hub.challenge": challenge,
          })}`,
        },
      );
    const response = await shake(
      { verifyToken: `"${verifyToken}"\n` },
      verifyToken,
    );
    assert.equal(await response.text(), challenge);
    assert.match(response.headers.get("content-type"), /^text\/plain/);
    assert.equal(response.headers.get("x-content-type-options"), "nosniff");
    for (
      const args of [
        [{ verifyToken }, "wrong"],
        [{ verifyToken }, ""],
        [{ verifyToken }, secret],
        [{ verifyToken }, verifyToken, "POST"],
        [{ verifyToken }, verifyToken, "GET", "unsubscribe"],
        [{ verifyToken: "" }, ""],
        [{ verifyToken: undefined }, "undefined"],
        [{}, ""],
      ]
    ) await expect(shake(...args), REFUSED, JSON.stringify(args));
    await delivers(
      p,
      webhook("meta", secret, { verifyToken }),
      signed("meta", secret),
      "anon",
    );
  },
);

scenario("a description admits any other sender", async (p) => {
  const [time, key] = [Date.now(), crypto.randomUUID().replaceAll("-", "")];
  const rows = [
    [{ header: "X-Sig" }, { "x-sig": await hmac(key, [BODY]) }],
    [{ header: "x-token", fixed: true }, { "x-token": key }],
    [
      { header: "x-sig", hash: "sha1", encoding: "upper-hex", prefix: "sha1=" },
      {
        "x-sig": `sha1=${
          (await hmac(key, [BODY], "hex", "SHA-1")).toUpperCase()
        }`,
      },
    ],
    [
      {
        header: "authorization",
        prefix: "HMAC ",
        key: "hex",
        hash: "sha384",
        encoding: "base64url",
      },
      {
        authorization: `HMAC ${await hmac(
          Buffer.from(key, "hex"),
          [BODY],
          "base64url",
          "SHA-384",
        )}`,
      },
    ],
    [
      {
        header: "x-sig",
        idHeader: "x-id",
        timestamp: { header: "x-time", unit: "milliseconds" },
        signs: "{id}:{body}:{timestamp}",
      },
      {
        "x-sig": await hmac(key, ["$&{body}{timestamp}:", BODY, `:${time}`]),
        "x-id": "$&{body}{timestamp}",
        "x-time": `${time}`,
      },
    ],
  ];
  for (const [scheme, headers] of rows) {
    await delivers(
      p,
      [webhook(scheme, key), "secret"],
      headers,
      "anon",
      JSON.stringify(scheme),
    );
    await delivers(p, webhook(scheme, `00${key}`), headers, REFUSED);
  }
  for (const name of [undefined, "acme"]) {
    const call = p.serve(
      { allow: webhook({ ...rows[0][0], name }, key) },
      {},
      offline,
    );
    const { caller } = await (await call(rows[0][1], post())).json();
    assert.equal(caller.webhook.scheme, name ?? "custom");
  }
});

Deno.test("a rule that makes no sense throws, and quotes no secret", () => {
  const header = "x-sig";
  const timed = { header, signs: "{timestamp}{body}" };
  for (
    const args of [
      [secret, "stripe"],
      ["constructor", secret],
      [undefined, secret],
      ["stripe", 42],
      ["stripe", [[secret]]],
      ["stripe", secret, { maxbytes: 1 }],
      ["stripe", secret, { maxBytes: NaN }],
      ["stripe", secret, { toleranceSeconds: Infinity }],
      ["stripe", secret, { verifyToken: "x" }],
      ["github", secret, { toleranceSeconds: 5 }],
      ["github", secret, { url: "https://app.example/hook" }],
      ["twilio", secret, { url: "/hook" }],
      ["twilio", secret, { url: `https://me:${secret}@app.example/` }],
      ["twilio", { url: "https://app.example/hook" }],
      [{ header, verify: () => true }, secret],
      [{ header, verify: () => true }, { toleranceSeconds: 5 }],
      [{ header, verify: true }],
      [{ verify: () => true }],
      [{ header, fixed: true, verify: () => true }],
      [[{ header }, { header, verify: () => true }], secret],
      ...[
        {},
        { header: "two words" },
        { header: "APIKEY", fixed: true },
        { header, fixed: false },
        { header, fixed: true, hash: "sha256" },
        { header, hash: "md5" },
        [],
        [{ header }, "stripe"],
        { query: "token" },
        { query: "apikey", fixed: true },
        { query: "token", header, fixed: true },
        { header, algorithm: "rsa" },
        { header, algorithm: "ed25519", hash: "sha256" },
        { header, algorithm: "ed25519", key: "text" },
        { header, bodyHash: "hash" },
        { header, signs: [] },
        { header, signs: "{body}{body}" },
        { header, signs: "{query}{body}" },
        { header, signs: "{query:id:upper}{body}" },
        { header, signs: "{headers:x-a}{body}" },
        { header, idHeader: "x-id", signs: "{id}" },
        { header, signs: "no body" },
        { header, signs: "{ts}.{body}" },
        { header, signs: "{id}.{body}" },
        { header, timestamp: { header: "x-time" } },
        timed,
        { ...timed, timestamp: {} },
        { ...timed, timestamp: { header: undefined } },
        { ...timed, timestamp: { prefix: "t=" } },
        { ...timed, timestamp: { header: "x-time", unit: "ms" } },
      ].map((scheme) => [scheme, secret]),
    ]
  ) {
    assert.throws(() => webhook(...args), ({ message }) => {
      assertNoLeak(message, [secret]);
      return message.startsWith("Keygate: ");
    }, JSON.stringify(args));
  }
});

scenario(
  "no log line holds a secret, a verify token or a signature",
  async (p) => {
    const [older, verifyToken] = [newSecret(), crypto.randomUUID()];
    const headers = await signed("meta", secret);
    const allow = webhook("meta", [`"${secret}"`, older], { verifyToken });
    const call = p.serve({ allow }, {}, (request) => {
      throw new Error(
        `${secret} ${older.slice(9, 20)} ${verifyToken} ${[
          ...request.headers,
        ]}`,
      );
    });
    await expect(call(headers, post()), "500 internal_error");
    await expect(call(headers, post("other")), REFUSED);
    assert.match(p.events[0].message, /redacted/);
    assertNoLeak(JSON.stringify(p.events), [
      secret,
      older,
      verifyToken,
      ...Object.values(headers),
    ]);
  },
);

scenario(
  "a secret key from a browser raises its alarm beside a good signature",
  async (p) => {
    const headers = { ...await signed("stripe", secret), "user-agent": CHROME };
    const allow = webhook("stripe", secret);
    await delivers(
      p,
      allow,
      { ...headers, apikey: p.secret },
      "401 secret_key_in_browser",
    );
    await delivers(p, allow, { ...headers, apikey: "junk" }, "anon");
  },
);

scenario(
  "CORS, admin and the rate limit work, and forgeries use up no allowance",
  async (p) => {
    p.rpcs.keygate_rate_limit = () => 0;
    const origin = "https://app.example";
    const call = p.serve(
      {
        allow: webhook("github", secret),
        admin: true,
        cors: { origins: [origin] },
        rateLimit: { requests: 1, perSeconds: 60 },
      },
      {},
      async (_, { admin }) => Response.json((await admin.rpc("probe")).data),
    );
    const headers = {
      ...await signed("github", secret),
      ...from("192.0.2.1"),
      origin,
    };
    const preflight = await call({
      origin,
      "access-control-request-method": "POST",
    }, { method: "OPTIONS" });
    assert.equal(preflight.status, 204);
    await expect(call(headers, post("forged")), REFUSED);
    const response = await call(headers, post());
    assert.equal(response.headers.get("access-control-allow-origin"), origin);
    assert.equal((await response.json()).role, "service_role");
    await expect(call(headers, post()), "429 rate_limited");
  },
);

scenario("a secret that is a phrase is hidden too", async (p) => {
  const phrase = "four short words here";
  const call = p.serve({ allow: webhook("razorpay", phrase) }, {}, () => {
    throw new Error(`bad ${phrase}`);
  });
  await expect(
    call(await signed("razorpay", phrase), post()),
    "500 internal_error",
  );
  assert.match(lastLog(p), /bad \[redacted\]\n/);
});

scenario("a pattern is a prefix only at an item's start", async (p) => {
  const allow = webhook({ header: "x-sig", prefix: /v\d=/ }, secret);
  const signature = await hmac(secret, [BODY]);
  await delivers(p, allow, { "x-sig": `v2=${signature}` }, "anon");
  await delivers(p, allow, { "x-sig": `${signature}v2=` }, REFUSED);
});

scenario(
  "a secret that is not the hex that it should be is no key",
  async (p) => {
    // A decoder would make an empty key of it, with which anybody can sign.
    const allow = webhook({ header: "x-signature", key: "hex" }, "placeholder");
    await delivers(p, allow, signed("lemonsqueezy", "\0"), "500 misconfigured");
  },
);

scenario("a GET with no challenge is no handshake", async (p) => {
  const allow = webhook("meta", secret, { verifyToken: "right" });
  await expect(
    p.serve({ allow })({}, { path: "/probe?hub.verify_token=right" }),
    REFUSED,
  );
});
