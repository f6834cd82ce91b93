import type { Database } from "../../local/database/mod.ts";
import {
  type Creation,
  mentions,
  type Statement,
  wordsOf,
} from "../../local/database/statements.ts";

/** What a statement must say in order to mend each kind of object. */
const CLOSES: Partial<Record<Creation["kind"], RegExp>> = {
  relation:
    /\benable\s+row\s+level|\bsecurity_invoker\b|\bdrop\s+(table|view|materialized|foreign)\b/i,
  function:
    /\bsecurity\s+invoker\b|\bdrop\s+(function|routine)\b|\breplace\s+function\b/i,
  policy: /\b(drop|alter)\s+policy\b|\brestrictive\b|\bdrop\s+table\b/i,
};
const CLOSES_ANY = /\brevoke\b|\b(set|drop)\s+schema\b/i;

/**
 * A statement can reach an object without naming it: through its schema, or in
 * a loop over the catalog.
 */
const WHOLE_SCHEMA = /\b(in|on|drop)\s+schema\b/i;
const CATALOG =
  /\b(pg_(tables|views|matviews|class|proc|policy|policies)|information_schema)\b/i;

/** A skipped statement, with all the SQL that it would have run. */
interface Lost {
  readonly statement: Statement;
  readonly place: number;
  readonly text: string;
  readonly words: Set<string>;
}

/** Where each object came from, and what the statements that were skipped might have done to it. */
export class History {
  readonly #creators = new Map<
    string,
    { statement: Statement; first: number; last: number }
  >();
  readonly #lost: Lost[] = [];

  constructor({ script, skipped }: Database) {
    const failed = new Set(
      skipped.filter(({ partly }) => !partly).map(({ source }) => source),
    );
    const bodies = new Map<string, string>();
    script.flatMap(({ statements }) => statements).forEach(
      (statement, place) => {
        const { creates, kind = "" } = statement;
        if (creates?.kind === "function") {
          bodies.set(creates.name, statement.text);
        }
        if (failed.has(statement)) {
          const called = /^(Select|Call|Do)Stmt$/.test(kind)
            ? [...wordsOf(statement.text)]
            : [];
          const text = [
            statement.text,
            ...called.flatMap((word) =>
              bodies.get(word)?.replace(/^create\s+or\s+replace/i, "") ?? []
            ),
          ].join("\n");
          this.#lost.push({ statement, place, text, words: wordsOf(text) });
        } else if (creates) {
          // These forms leave an object that is there already with its grants.
          const keeps = /^create\s+(or\s+replace|\w+\s+if\s+not\s+exists)\b/i
            .test(statement.text);
          const first =
            (keeps ? this.#creators.get(keyOf(creates))?.first : undefined) ??
              place;
          this.#creators.set(keyOf(creates), { statement, first, last: place });
        }
      },
    );
  }

  /** The statement that last defined an object, unless a block made it or it was renamed. */
  creator(object: Creation): Statement | undefined {
    return this.#creators.get(keyOf(object))?.statement;
  }

  /** A skipped statement that might have mended it. */
  skippedFix(
    { object, helper }: { object: Creation; helper?: string },
  ): Statement | undefined {
    const { first = -1, last = -1 } = this.#creators.get(keyOf(object)) ?? {};
    return this.#lost.find((lost) => {
      const { statement: { creates, kind }, place, text } = lost;
      if (helper && creates?.name === helper) return true;
      if (creates) return place > last && supersedes(text, creates, object);
      if (kind !== "AlterDefaultPrivilegesStmt") {
        return place > first && closes(lost, object);
      }
      return (first < 0 || place < first) && /\brevoke\b/i.test(text) &&
        (object.kind === "function"
          ? /\b(functions|routines)\b/i
          : /\btables\b/i).test(text);
    })?.statement;
  }
}

function closes(
  { statement: { kind }, text, words }: Lost,
  object: Creation,
): boolean {
  if (!CLOSES[object.kind]?.test(text) && !CLOSES_ANY.test(text)) return false;
  if (
    kind && /^(drop|alter)\s+policy\b/i.test(text) &&
    !mentions(words, object.name)
  ) return false;
  // A revoke on functions does nothing for a table, nor the other way round.
  if (kind === "GrantStmt" && !/\bon\s+schema\b/i.test(text)) {
    if (
      /\bon\s+(all\s+)?(function|routine)s?\b/i.test(text) !==
        (object.kind === "function")
    ) return false;
  }
  if (mentions(words, object.table ?? object.name)) return true;
  return WHOLE_SCHEMA.test(text) && mentions(words, object.schema ?? "") ||
    words.has("loop") && words.has("execute") && CATALOG.test(text);
}

/** Whether a `create` would have put something safer in the object's place, or beside it. */
function supersedes(
  text: string,
  creates: Creation,
  object: Creation,
): boolean {
  if (creates.kind === "policy" && object.kind === "policy") {
    return creates.table === object.table && /\bas\s+restrictive\b/i.test(text);
  }
  if (
    keyOf(creates) !== keyOf(object) || !/^create\s+or\s+replace\b/i.test(text)
  ) return false;
  return object.kind === "function"
    ? !/\bsecurity\s+definer\b/i.test(text)
    : /\bsecurity_invoker\b/i.test(text);
}

function keyOf({ kind, schema = "public", table, name }: Creation): string {
  return JSON.stringify([kind, schema, table, name]);
}
