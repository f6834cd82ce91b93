/** A stretch of a text. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** A call, from the start of what is called to the end of its arguments. */
export interface CallSite extends Span {
  /** Without spaces, such as `supabase.functions.invoke`. */
  readonly callee: string;
  readonly args: readonly Span[];
}

/** A name, and the span of what it is given. */
export interface Binding extends Span {
  readonly name: string;
  /** A `property` is an object's, a class's or an element's, or a named argument. */
  readonly kind: "value" | "property" | "function";
  /** For each of a function's parameters, the words that may be its name. */
  readonly params?: readonly (readonly string[])[];
  /** Where the name is known, if not in the whole file and beyond. */
  readonly scope?: Span;
}

/** What the search needs to know of a file, in any language. */
export interface Outline {
  /** With spaces in the place of comments, so that every position stays. */
  readonly text: string;
  readonly calls: readonly CallSite[];
  readonly bindings: readonly Binding[];
  /** By local name: the specifier, and the name that it has there. */
  readonly imports: ReadonlyMap<string, { from: string; name: string }>;
}

/** Spaces for all but a text's line ends. */
export function blank(text: string): string {
  return text.replace(/[^\n]+/g, (line) => " ".repeat(line.length));
}

/** Whether a position lies in a span. */
export function holds({ start, end }: Span, position: number): boolean {
  return start <= position && position < end;
}

/** The spans that hold a position, the innermost first. */
export function around<Item extends Span>(
  items: readonly Item[],
  position: number,
): Item[] {
  return items.filter((item) => holds(item, position))
    .sort((a, b) => a.end - a.start - (b.end - b.start));
}
