import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { exportJWK, generateKeyPair, generateSecret } from "npm:jose@6.3.1";
import { checkLeaks } from "../../tools/doctor/leaks.ts";
import { scanFile, STEP } from "../../tools/doctor/leaks/scan.ts";
import { newKey } from "../../tools/lib/keys.ts";
import { maskKeys } from "../../tools/lib/secrets.ts";
import { newProjectKeys, sign } from "../../tools/local/gateway/keys.ts";
import { succeed, writeFiles } from "../support/command.ts";
import { assertNoLeak } from "../support/project.ts";

const { anon, serviceRole, jwtSecret } = await newProjectKeys();
const secret = newKey("secret");
const privateJwk = async (alg) =>
  exportJWK((await generateKeyPair(alg, { extractable: true })).privateKey);
const jwk = await privateJwk("ES256");

const le = (text) => Buffer.from(text, "utf16le");
const be = (text) => le(text).swap16();
const joined = (...parts) =>
  Buffer.concat(parts.map((part) => Buffer.from(part)));
const linesIn = async (content) =>
  (await scanFile(join(writeFiles({ file: content }), "file"))).map((
    { line },
  ) => line);

Deno.test("leaked keys are found by file and line, in a repository or not", async () => {
  const folder = writeFiles({
    ".gitignore": ".env\n",
    ".env": secret,
    "app/config.ts": `// Public: ${anon} ${
      newKey("publishable")
    }\r\n\r\nconst key = "${secret}";`,
    "notes.txt": le(`\ufeffKeys\n${serviceRole}`),
    "supabase/signing_keys.json": JSON.stringify([jwk]),
  });
  const found = async () =>
    (await checkLeaks(folder)).findings.map(({ subject }) => subject).sort();
  const expected = [
    "app/config.ts:3",
    "notes.txt:2",
    "supabase/signing_keys.json:1",
  ];
  assert.deepEqual(await found(), expected);
  const report = await checkLeaks(folder);
  assert.deepEqual(report.findings[0].location, {
    file: "app/config.ts",
    line: 3,
  });
  assertNoLeak(JSON.stringify(report), [secret, serviceRole, jwk.d]);

  await succeed("git", ["init", "-q"], { cwd: folder });
  assert.deepEqual(await found(), expected);
  await succeed("git", ["add", "--force", ".env"], { cwd: folder });
  await succeed("git", ["config", "core.fsmonitor", "touch ran #"], {
    cwd: folder,
  });
  assert.deepEqual(await found(), [".env:1", ...expected]);
  assert.ok(
    !existsSync(join(folder, "ran")),
    "the repository's own config ran a program",
  );
});

Deno.test("a key is found once in every encoding, and in a mix of them", async () => {
  for (const key of [secret, serviceRole, JSON.stringify(jwk)]) {
    const cases = {
      "UTF-16 with no mark": le(`A=1\r\nKEY=${key}`),
      "big-endian with no mark": be(`A=1\nKEY=${key}`),
      "letters that hold a line end's byte": le(`\ufeff上不\nKEY=${key}\n`),
      "the same, big-endian": be(`\ufeff上不\nKEY=${key}\n`),
      "appended at an even byte": joined("A=1\n", le(`KEY=${key}\r\n`)),
      "appended at an odd byte": joined("A=12\n", le(`KEY=${key}\r\n`)),
      "UTF-8 appended to UTF-16": joined(le("\ufeffA=1\r\n"), `KEY=${key}\n`),
      "old Mac line ends": `A=1\rKEY=${key}`,
      "a binary file": joined([0, 255, 10, 0], key, [0, 1]),
    };
    for (const [name, content] of Object.entries(cases)) {
      assert.deepEqual(await linesIn(content), [2], name);
    }
  }
});

Deno.test("a key across the edge of two steps is found once", async () => {
  for (const encode of [Buffer.from, le]) {
    for (const before of [0, 1, 20, encode(serviceRole).length]) {
      const content = joined(
        "\n".repeat(STEP - before),
        encode(`${serviceRole}\n${secret}`),
      );
      assert.deepEqual(await linesIn(content), [
        STEP - before + 1,
        STEP - before + 2,
      ]);
    }
  }
});

Deno.test("a private JWK is a leak however it is written", async () => {
  const text = JSON.stringify(jwk);
  const cases = [
    `KEYGATE_SIGNING_KEY='${text}'`,
    `KEYGATE_SIGNING_KEY=${JSON.stringify(text)}`,
    JSON.stringify(JSON.stringify(jwk, null, 2)),
    JSON.stringify({ keys: [jwk] }, null, 2),
    `const key = { d: '${jwk.d}', kty: 'EC' };`,
    `key:\n  kty: EC\n  d: ${jwk.d}\n`,
    JSON.stringify(await privateJwk("RS256"), null, 2),
    JSON.stringify(
      await exportJWK(await generateSecret("HS256", { extractable: true })),
    ),
  ];
  for (const content of cases) {
    assert.equal((await linesIn(content)).length, 1, maskKeys(content));
    assertNoLeak(maskKeys(content), [jwk.d]);
  }
});

Deno.test("public keys, placeholders and the local stack's keys are no leak", async () => {
  const { d, ...publicJwk } = jwk;
  const cases = [
    JSON.stringify(publicJwk),
    JSON.stringify([publicJwk, { d }]),
    await sign({ iss: "supabase-demo", role: "service_role" }, jwtSecret),
    `sb_secret_${"x".repeat(31)}`,
    ["sb_secret", "your_secret_key_from_the_dashboard"].join("_"),
    "",
  ];
  for (const content of cases) assert.deepEqual(await linesIn(content), []);
});
