import assert from "node:assert/strict";
import {
  hasPhrase,
  isCredential,
  soundsLike,
  WORDS,
  wordsOf,
} from "../../tools/doctor/words.ts";

Deno.test("a name is split into words however it is spelt", () => {
  for (const name of ["userId", "user_id", "User-Id", " USER  ID "]) {
    assert.equal(wordsOf(name), "user id");
  }
});

Deno.test("a phrase matches whole words, and may be tied to an end", () => {
  for (
    const [phrases, yes, no] of [
      ["log", "audit_log_2", "catalog"],
      ["^is", "isAdmin", "who_is"],
      ["id$", "userId", "id_card"],
      ["^a|b c$", "b_c", "b"],
      ["*token", "refreshtoken", "tokenizer"],
      ["x, y z", "y-z", "y"],
    ]
  ) {
    assert.deepEqual([hasPhrase(yes, phrases), hasPhrase(no, phrases)], [
      true,
      false,
    ], phrases);
  }
});

Deno.test("a credential is told from a code that opens nothing", () => {
  const yes =
    "token accessToken x-api-key tokens key_prefix password_hash x-hub-signature-256 code";
  const no =
    "token_count zip_code idempotencyKey keyword author content_hash value";
  assert.deepEqual(
    `${yes} ${no}`.split(" ").filter(isCredential),
    yes.split(" "),
  );
});

Deno.test("attempts at a login are a log, and those at an exam are not", () => {
  assert.deepEqual(
    ["attempts", "login_attempts", "quiz_attempts"].map((name) =>
      soundsLike("log", name)
    ),
    [true, true, false],
  );
});

Deno.test("every phrase of every list can match, and none matches anything at all", () => {
  for (const [kind, phrases] of Object.entries(WORDS)) {
    assert.ok(!soundsLike(kind, "") && !soundsLike(kind, "zebra"), kind);
    for (const phrase of phrases.split(/,\s*/)) {
      assert.ok(
        soundsLike(kind, phrase.replace(/\|[^ $]+|[*^$]/g, "")),
        `${kind}: ${phrase}`,
      );
    }
  }
});
