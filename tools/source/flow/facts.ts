/**
 * Somewhere that a value can be. `.status` is any property, parameter, header or variable of the
 * environment that is read by that name. Variables, arguments and results have keys of their own.
 */
export type Key = string;

/** A value that is written out in the source. */
export type Literal = string | number | boolean;

/** A value, a type such as `string`, `list` or `email`, or all that a constant or a type holds. */
export type Term = Literal | { readonly kind: string } | {
  readonly of: Key;
  readonly plus?: number;
};

/** What the code goes on to do: wait for something, give an error, or neither that can be seen. */
export type Sequel = "work" | "error" | "unknown";

/** One thing that the source tests a value for, or says of it. */
export interface Test {
  /**
   * - `equals`: it compares the value with the terms, or calls what a table has for it.
   * - `listed`: the terms are those that a list, a table, a schema or a type allows.
   * - `part`: the value starts with, ends with or contains them.
   * - `pattern`: it matches a regular expression, of which they are examples.
   * - `bound`: they are the nearest numbers on one side of a limit.
   * - `default`: they stand in for a missing value.
   * - `present`: it asks whether there is a value at all.
   */
  readonly how:
    | "equals"
    | "listed"
    | "part"
    | "pattern"
    | "bound"
    | "default"
    | "present";
  readonly terms: readonly Term[];
  /** How many tests come before it in its file. */
  readonly order: number;
  /** What follows if the value passes, and if it does not. */
  sequels: readonly [passes: Sequel, fails: Sequel];
  /** The tests that have passed wherever this one is made. */
  readonly within: readonly Test[];
}

/** A value's way from one key to another. */
export type Step =
  | { readonly by: "copy" | "property" | "return" | "split"; readonly to: Key }
  | {
    readonly by: "argument";
    readonly to: Key;
    /** What the function returns, and where this call puts it. */
    readonly result: readonly [returned: Key, received: Key];
  };

/** A call of a method, or of a function by its name. */
export interface Call {
  readonly name: string;
  /** What a chain of calls starts from. */
  readonly receiver: Key;
  /** What `.from(…)` names earlier in the chain. */
  readonly from: readonly Term[];
  readonly args: readonly { keys: Key[]; terms: Term[] }[];
}

/** What one file says about its values. It holds no part of the file's tree. */
export class Facts {
  readonly steps: [Key, Step][] = [];
  readonly tests: [Key, Test][] = [];
  /** The properties that are read from what a key holds. */
  readonly members: [Key, string][] = [];
  /** What constants, enums and types stand for. */
  readonly constants: [Key, Term][] = [];
  /** The properties of each object that is written out. */
  readonly fields: { object: Key; name: string; keys: Key[] }[] = [];
  /** The reads of a property or a variable, as `user.id` or `userId`. */
  readonly reads: [name: string, Key][] = [];
  readonly calls: Call[] = [];
  /** Tagged templates, with `$1` and so on for what is put into them. */
  readonly templates: { text: string; values: Key[][] }[] = [];
  /** The names of the properties that are read, and of what is called. */
  readonly properties = new Set<string>();
  readonly callees = new Set<string>();
  readonly strings = new Set<string>();
  /** The source of each regular expression. */
  readonly patterns = new Set<string>();
}
