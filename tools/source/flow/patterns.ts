/** One atom of a regular expression, and its quantifier. */
const ATOM =
  /(\\.|\[(?:\\.|[^\]])*\]|\((?:\?(?:[:=!]|<[=!]|<\w+>))?|.)(?:([*+?])|\{(\d+)[,\d]*\})?\??/g;
const CLASSES: Record<string, string> = {
  d: "1",
  w: "a",
  s: " ",
  S: "a",
  D: "a",
  W: "-",
  b: "",
  B: "",
};
const MAX_LENGTH = 200;

/** A short text that a regular expression is likely to match. The expression is never run. */
export function exampleOf(pattern: string): string {
  const groups = [{ text: "", isDone: false, isLookaround: false }];
  for (const [, atom, sign, least] of pattern.matchAll(ATOM)) {
    if (atom.startsWith("(")) {
      groups.push({
        text: "",
        isDone: false,
        isLookaround: /[=!]$/.test(atom),
      });
      continue;
    }
    const closed = atom === ")" && groups.length > 1 ? groups.pop() : undefined;
    const group = groups[groups.length - 1];
    // The first alternative will do.
    group.isDone ||= atom === "|";
    if (group.isDone || closed?.isLookaround) continue;
    const times = Math.min(
      MAX_LENGTH,
      Number(least ?? (sign === "*" || sign === "?" ? 0 : 1)),
    );
    group.text =
      (group.text + (closed?.text ?? characterOf(atom)).repeat(times)).slice(
        0,
        MAX_LENGTH,
      );
  }
  return groups[0].text;
}

function characterOf(atom: string): string {
  if (atom === "^" || atom === "$") return "";
  if (atom === "." || atom.startsWith("[^")) return "a";
  const [first, second] = atom.startsWith("[") ? atom.slice(1) : atom;
  return first === "\\" ? CLASSES[second] ?? second : first;
}
