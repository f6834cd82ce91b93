// The reader of SQL text, with Postgres as the judge.
import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { postgres as connect } from "../../shared/sql/driver.ts";
import { endsTransaction } from "../../shared/sql/endings.ts";
import { onPostgres } from "./support.ts";

const some = (item, maxLength, between = "") =>
  fc.array(item, { maxLength }).map((items) => items.join(between));
const joined = (...parts) => fc.tuple(...parts).map((all) => all.join(""));
const oneOf = fc.constantFrom;

// deno-fmt-ignore
const inside = some(oneOf(";", "; commit;", "; end ", "'", "''", "\\", "\\'", '"', '""', "$$", "$a$", "$A$", "--", "/*", "*/", "\n", "é"), 3);
// deno-fmt-ignore
const quotes = [["'", "'"], ["E'", "'"], ["e'a'\n'", "'"], ["e'' -- '\r'", "'"], ["text'", "'"], ["name'", "'"], ["U&'", "'"], ["$$", "$$"], ["$a$", "$a$"], ["$é$", "$é$"], ['1 "a', '"'], ["1 a$$ --", "\n"], ["1 \u00a0$$ --", "\n"]];
const comments = [["/*", "*/"], ["/*/*", "*/*/"], ["--", "\n"], ["--", "\r"]];
const wrapped = (pairs) =>
  fc.tuple(oneOf(...pairs), inside).map(([[open, close], text]) =>
    open + text + close
  );
const gap = fc.oneof(oneOf(" ", "\n", "\t\f"), wrapped(comments));
// deno-fmt-ignore
const command = fc.tuple(
  oneOf("commit", "COMMIT and chain", "End work", "abort", "rollback", "rollback transaction and chain", "rollback to a", "rollback work to savepoint a", "begin", "select case when true then 1 end", "select 1 as commit"),
  gap,
).map(([words, gap]) => words.replaceAll(" ", () => gap));
const select = joined(fc.constant("select "), wrapped(quotes));
const texts = some(
  joined(some(gap, 1), fc.oneof(select, select, command), some(gap, 1)),
  3,
  ";",
);

onPostgres("statements that end a transaction", {
  async "are found exactly where Postgres finds them"({ url }) {
    const sql = connect(url, { max: 1, onnotice() {} });
    const seen = { ended: 0, harmless: 0 };
    const judge = async (text, isStandard) => {
      await sql.unsafe(`
        rollback; begin; set local standard_conforming_strings = ${isStandard};
        savepoint a`);
      const ran = await sql.unsafe(text).then(() => true, () => false);
      // After an error, only the savepoint shows whether the transaction is the same.
      const ended = await sql.unsafe("rollback to a")
        .then(() => false, () => true);
      if (ended) {
        seen.ended++;
        assert.ok(endsTransaction(text, isStandard));
      } else if (ran && isStandard) {
        seen.harmless++;
        assert.ok(!endsTransaction(text, true));
      }
    };
    try {
      await fc.assert(fc.asyncProperty(texts, fc.boolean(), judge), {
        seed: 20261221,
        numRuns: 3000,
      });
    } finally {
      await sql.end();
    }
    assert.ok(seen.ended > 200 && seen.harmless > 200, JSON.stringify(seen));
  },
});
