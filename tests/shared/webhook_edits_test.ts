import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "npm:fast-check@5.0.1";
import { webhook } from "../../shared/webhooks.ts";
import { expect, offline, scenario } from "../support/project.ts";
import {
  newSecret,
  post,
  SENDERS,
  signed,
  SIGNING,
} from "../support/senders.ts";

const secret = newSecret();
const check = (...args) =>
  fc.assert(fc.asyncProperty(...args), { seed: 20261220, numRuns: 600 });
const callsOf = (p) =>
  Object.fromEntries(
    SENDERS.map((
      name,
    ) => [name, p.serve({ allow: webhook(name, secret) }, {}, offline)]),
  );

/** One byte changed, added or dropped, or the end cut off. Places near the end come up often. */
const edits = (byte) =>
  fc.tuple(
    fc.oneof(fc.nat(), fc.nat(2)),
    fc.constantFrom(0, 1, 999),
    fc.array(byte, { maxLength: 1 }),
  )
    .map(([back, cut, added]) => (original) => {
      const bytes = [...Buffer.from(original)];
      bytes.splice(bytes.length - back % (bytes.length + 1), cut, ...added);
      fc.pre(!Buffer.from(original).equals(Buffer.from(bytes)));
      return new Uint8Array(bytes);
    });

scenario("any signed body is admitted, and no edit of it is", async (p) => {
  const calls = callsOf(p);
  await check(
    fc.constantFrom(...SIGNING),
    fc.uint8Array(),
    edits(fc.nat(255)),
    async (name, body, edit) => {
      const headers = await signed(name, secret, body);
      await expect(calls[name](headers, post(body)), "anon");
      await expect(
        calls[name](headers, post(edit(body))),
        "401 invalid_signature",
      );
    },
  );
});

scenario(
  "no edit of a signature, its time or its id is admitted",
  async (p) => {
    const calls = callsOf(p);
    // A separator or a space at the end of a header leaves its signature as it was.
    const byte = fc.constantFrom(...Buffer.from("aAfFzZ019=+/-_.:"));
    await check(
      fc.constantFrom(...SENDERS),
      fc.nat(),
      edits(byte),
      async (name, which, edit) => {
        const headers = await signed(name, secret);
        const names = Object.keys(headers);
        const header = names[which % names.length];
        headers[header] = Buffer.from(edit(headers[header])).toString();
        await expect(calls[name](headers, post()), "401 invalid_signature");
      },
    );
  },
);

scenario("a signature in another letter case is an edit too", async (p) => {
  const { "x-signature": signature } = await signed("lemonsqueezy", secret);
  const response = await callsOf(p).lemonsqueezy({
    "x-signature": signature.toUpperCase(),
  }, post());
  assert.equal(response.status, 401);
});
