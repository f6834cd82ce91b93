// Finds the statements that end a transaction, before they are sent. Afterwards
// is too late: what follows one in the same text has run without the caller's
// role. Postgres offers no such check, so this splits text as its lexer does.

const MAY_END = /commit|end|abort|rollback|prepare/i;
/** Of a statement's first tokens. `rollback to` a savepoint ends nothing. */
const ENDS =
  /^(commit|end|abort|rollback(?! (work |transaction )?to )|prepare transaction(?! as | \()) /;
const TOKENS_TO_TELL = 3;

/** Postgres takes all that is not ASCII for a letter. */
const LETTER = String.raw`a-z_\u0080-\uffff`;
const COMMENT = String.raw`--[^\n\r]*(?![^\n\r])`;
/** A string goes on in the next one if a line ends between the two. */
const BREAK = String
  .raw`'[ \t\f\v]*(?:${COMMENT})?[\n\r](?:[ \t\n\r\f\v]|${COMMENT})*'`;
const ESCAPED = String.raw`'[^'\\]*(?:(?:\\[^]|''|${BREAK})[^'\\]*)*'`;

/** Each captures what is skipped, then the opening of a dollar quote. */
const [STANDARD, OLD_STYLE] = ["'[^']*'", ESCAPED].map((plainString) =>
  new RegExp(
    [
      String.raw`([ \t\n\r\f\v]+|${COMMENT})`,
      String.raw`(\$(?:[${LETTER}][${LETTER}\d]*)?\$)`,
      `e${ESCAPED}`,
      plainString,
      '"[^"]*"',
      String.raw`[${LETTER}][${LETTER}\d$]*`,
      String.raw`/\*|[^]`,
    ].join("|"),
    "iy",
  )
);

/**
 * Whether any statement in `text` ends a transaction. `isStandard` says that
 * `standard_conforming_strings` is known to be on. Otherwise a backslash may
 * escape a quote, and the text is read both ways.
 */
export function endsTransaction(text: string, isStandard: boolean): boolean {
  if (!MAY_END.test(text)) return false;
  return (isStandard ? [STANDARD] : [STANDARD, OLD_STYLE]).some((lexer) =>
    openingsOf(text, lexer).some((tokens) => ENDS.test(`${tokens.join(" ")} `))
  );
}

/** The first tokens of each statement, in lower case. */
function openingsOf(text: string, lexer: RegExp): string[][] {
  const openings: string[][] = [[]];
  for (let at = 0; at < text.length;) {
    lexer.lastIndex = at;
    const [token, skipped, dollars] = lexer.exec(text) as RegExpExecArray;
    const tokens = openings[openings.length - 1];
    at += token.length;
    if (dollars) {
      const end = text.indexOf(dollars, at);
      at = end < 0 ? text.length : end + dollars.length;
    }
    if (token === "/*") at = endOfComment(text, at);
    else if (token === ";") openings.push([]);
    else if (!skipped && tokens.length < TOKENS_TO_TELL) {
      tokens.push(token.toLowerCase());
    }
  }
  return openings;
}

/** These comments nest. */
function endOfComment(text: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0;) {
    const mark = marks.exec(text);
    if (!mark) return text.length;
    depth += mark[0] === "/*" ? 1 : -1;
  }
  return marks.lastIndex;
}
