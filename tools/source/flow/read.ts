import {
  type File,
  isNode,
  type Node,
  type NodeOf,
  parseModule,
  span,
} from "../syntax.ts";
import { conditionsIn } from "./conditions.ts";
import { Facts, type Key, type Step, type Term, type Test } from "./facts.ts";
import {
  bare,
  callOf,
  chainOf,
  lastName,
  memberOf,
  nameOf,
  Scopes,
} from "./scope.ts";
import { Sequels, type Sides, sidesOf } from "./sequels.ts";
import { isSchema, keysIn, termsOf } from "./terms.ts";
import { calleeKey, keysOf, LOOPS, propertyKeys } from "./values.ts";

type FunctionNode = Extract<Node, { params: unknown; body: Node }>;

/** A file, and what it says about its values. */
export interface Source {
  readonly path: string;
  /** Its text without comments. Each line keeps its number. */
  readonly code: string;
  readonly facts: Facts;
}

/** A larger file is a bundle or data. */
const MAX_LENGTH = 500_000;

const known = new Map<string, { text: string; source: Source }>();

/** Walks a file once, however many programs import it. One that does not parse has no facts. */
export function readSource(path: string, text: string): Source {
  const earlier = known.get(path);
  if (earlier?.text === text) return earlier.source;
  let source = { path, code: text.slice(0, MAX_LENGTH), facts: new Facts() };
  try {
    const tree = parseModule(path, source.code);
    const facts = new Reader(new Scopes(path, tree)).read(tree);
    source = { path, facts, code: withoutComments(source.code, tree) };
  } catch (error) {
    // Code that is nested deeply enough overflows the stack.
    if (!(error instanceof SyntaxError || error instanceof RangeError)) {
      throw error;
    }
  }
  known.set(path, { text, source });
  return source;
}

function withoutComments(text: string, { comments }: File): string {
  let [code, place] = ["", 0];
  for (const [start, end] of (comments ?? []).map(span)) {
    code += text.slice(place, start) +
      text.slice(start, end).replace(/.+/g, "");
    place = end;
  }
  return code + text.slice(place);
}

class Reader {
  readonly #facts = new Facts();
  readonly #scopes: Scopes;
  readonly #sequels = new Sequels();
  /** The sides of each condition, and of each part of one. */
  readonly #sides = new Map<Node, Sides>();
  /** The tests in conditions, each with whether the whole condition holds when it passes. */
  readonly #deciding: { test: Test; sides: Sides }[] = [];
  /** The name by which a function that is an expression gets called. */
  readonly #names = new Map<Node, Key>();
  #within: readonly Test[] = [];
  #returns: Key = "";

  constructor(scopes: Scopes) {
    this.#scopes = scopes;
  }

  read({ program }: File): Facts {
    this.#statements(program.body);
    for (const { test, sides } of this.#deciding) {
      test.sequels = this.#sequels.of(sides);
    }
    return this.#facts;
  }

  #statements(nodes: readonly Node[]): void {
    nodes.forEach((node, index) =>
      this.#visit(node, () => nodes.slice(index + 1))
    );
  }

  #visit(node: Node, following = (): Node[] => []): void {
    this.#sequels.note(node);
    this.#noteConditions(node);
    this.#noteValue(node);
    switch (node.type) {
      case "ImportDeclaration":
        return;
      case "BlockStatement":
        return this.#scopes.inside(() => this.#statements(node.body));
      case "IfStatement":
        return this.#branch(
          node.test,
          sidesOf(node, following()),
          node.consequent,
          node.alternate,
        );
      case "ConditionalExpression":
        return this.#branch(
          node.test,
          { yes: [node.consequent], no: [node.alternate] },
          node.consequent,
          node.alternate,
        );
      case "SwitchStatement":
        return this.#switch(node);
      case "ForOfStatement":
        return this.#scopes.inside(() => {
          const { left, right, body } = node;
          this.#bind(
            left.type === "VariableDeclaration"
              ? left.declarations[0].id
              : left,
            this.#keys(right),
          );
          [right, body].forEach((one) => this.#visit(one));
        });
      case "FunctionDeclaration":
      case "FunctionExpression":
      case "ArrowFunctionExpression":
      case "ObjectMethod":
      case "ClassMethod":
        return this.#function(node);
      case "LogicalExpression":
        if (node.operator !== "&&") break;
        return this.#under(this.#passedIn(node.left), node.right);
    }
    const call = bare(node) === node ? callOf(node) : undefined;
    // A method's name is no property of the data.
    const children = call?.object && call.name
      ? [call.object, ...call.args]
      : Object.values(node).flat();
    for (const child of children) if (isNode(child)) this.#visit(child);
  }

  /** Visits a condition, and gives the tests in it that have passed when it comes out as `outcome`. */
  #passedIn(condition: Node): (outcome: boolean) => Test[] {
    const before = this.#deciding.length;
    this.#visit(condition);
    const added = this.#deciding.slice(before);
    return (outcome) =>
      added.filter(({ sides }) => !sides.negated === outcome).map(({ test }) =>
        test
      );
  }

  #under(
    passed: (outcome: boolean) => Test[],
    yes: Node,
    no?: Node | null,
  ): void {
    const outer = this.#within;
    for (const [outcome, side] of [[true, yes], [false, no]] as const) {
      this.#within = [...outer, ...passed(outcome)];
      if (side) this.#visit(side);
    }
    this.#within = outer;
  }

  #branch(condition: Node, sides: Sides, yes: Node, no?: Node | null): void {
    this.#sides.set(condition, sides);
    this.#under(this.#passedIn(condition), yes, no);
  }

  #switch({ discriminant, cases }: NodeOf<"SwitchStatement">): void {
    this.#visit(discriminant);
    const no = cases.filter(({ test }) => !test);
    const outer = this.#within;
    cases.forEach((one, index) => {
      const yes = cases.slice(index).find(({ consequent }) =>
        consequent.length > 0
      ) ?? one;
      const test = this.#test(
        this.#keys(discriminant),
        "equals",
        termsOf(one.test, this.#scopes),
        { yes: [yes], no },
      );
      if (one.test) this.#visit(one.test);
      this.#within = [...outer, test];
      this.#statements(one.consequent);
      this.#within = outer;
    });
  }

  #function(node: FunctionNode): void {
    const key = this.#names.get(node) ??
      ("key" in node
        ? `.${nameOf(node.key)}`
        : "id" in node && this.#scopes.variable(node.id) ||
          this.#scopes.at(node));
    const outer = this.#returns;
    this.#returns = `${key}()`;
    this.#scopes.inside(() => {
      node.params.forEach((param, index) => {
        this.#bind(param, [`${key}(${index})`]);
        this.#visit(param);
      });
      this.#step(this.#keys(node.body), { by: "copy", to: this.#returns });
      this.#visit(node.body);
    });
    this.#returns = outer;
  }

  #noteConditions(node: Node): void {
    const sides = this.#sides.get(node);
    const flipped = sides && { ...sides, negated: !sides.negated };
    for (
      const { subject, how, terms, inverse } of conditionsIn(node, this.#scopes)
    ) {
      if (terms.length === 0 && how !== "present") continue;
      this.#test(this.#keys(subject), how, terms, inverse ? flipped : sides);
    }
    if (!sides || !flipped) return;
    if (node.type === "LogicalExpression") {
      this.#sides.set(node.left, sides).set(node.right, sides);
    } else if (node.type === "UnaryExpression" && node.operator === "!") {
      this.#sides.set(node.argument, flipped);
    } else this.#test(this.#keys(node), "present", [], sides);
  }

  #noteValue(node: Node): void {
    const scopes = this.#scopes;
    const facts = this.#facts;
    switch (node.type) {
      case "StringLiteral":
        return void facts.strings.add(node.value);
      case "TemplateElement":
        return void facts.strings.add(node.value.raw);
      case "RegExpLiteral":
        return void facts.patterns.add(node.pattern);
      case "TaggedTemplateExpression":
        return void facts.templates.push({
          text: node.quasi.quasis.map(({ value }, index) =>
            `${index ? `$${index}` : ""}${value.raw}`
          ).join(""),
          values: node.quasi.expressions.map((one) => this.#keys(one)),
        });
      case "VariableDeclaration":
        for (const { id, init } of node.declarations) {
          this.#bind(id, this.#keys(init), init ?? undefined);
          const key = scopes.variable(id);
          if (key && init && node.kind === "const") {
            this.#constant(key, bare(init));
          }
        }
        return;
      case "AssignmentExpression":
        // `copy[name] = value` is `Object.fromEntries` by hand.
        if (memberOf(node.left)?.index?.type === "Identifier") {
          this.#keys(memberOf(node.left)?.object).forEach((to) =>
            this.#step([".fromEntries"], { by: "copy", to })
          );
        }
        return this.#keys(node.left).forEach((to) =>
          this.#step(this.#keys(node.right), {
            by: to.startsWith(".") ? "property" : "copy",
            to,
          })
        );
      case "ReturnStatement":
        return this.#step(this.#keys(node.argument), {
          by: "copy",
          to: this.#returns,
        });
      case "TSTypeAliasDeclaration":
        return this.#constant(
          scopes.variable(node.id) ?? "",
          node.typeAnnotation,
        );
      case "TSEnumDeclaration":
        return node.body.members.forEach(({ id, initializer }, index) => {
          const key = scopes.variable(node.id) ?? "";
          for (
            const term of initializer ? termsOf(initializer, scopes) : [index]
          ) {
            facts.constants.push([key, term], [`${key}.${nameOf(id)}`, term]);
          }
        });
      case "TSPropertySignature":
        return void this.#test(
          [`.${nameOf(node.key)}`],
          "listed",
          termsOf(node.typeAnnotation, scopes),
        );
      case "ObjectExpression":
        return this.#object(node);
      case "MemberExpression":
      case "OptionalMemberExpression": {
        const name = memberOf(node)?.name;
        if (name) {
          this.#member(node.object, this.#keys(node.object), name, node);
        }
        return;
      }
      case "CallExpression":
      case "OptionalCallExpression":
      case "NewExpression":
        return this.#call(node);
    }
  }

  #constant(key: Key, value: Node): void {
    const add = (to: Key, terms: Term[]): void =>
      terms.forEach((term) => this.#facts.constants.push([to, term]));
    this.#names.set(value, key);
    add(key, termsOf(value, this.#scopes));
    add(`${key}{}`, keysIn(value, this.#scopes));
    const object = callOf(value)?.name === "freeze"
      ? callOf(value)?.args[0]
      : value;
    for (
      const one of object?.type === "ObjectExpression" ? object.properties : []
    ) {
      if ("value" in one) {
        add(`${key}.${nameOf(one.key)}`, termsOf(one.value, this.#scopes));
      }
    }
  }

  #object(node: NodeOf<"ObjectExpression">): void {
    const object = this.#scopes.at(node);
    for (const one of node.properties) {
      if (one.type === "SpreadElement") {
        this.#step(this.#keys(one), { by: "copy", to: object });
        this.#test(this.#keys(one), "listed", [{ kind: "object" }]);
      }
      const name = one.type === "ObjectProperty" && !one.computed &&
        nameOf(one.key);
      if (!name) continue;
      const keys = this.#keys(one.value);
      this.#names.set(one.value, `.${name}`);
      if (one.value.type === "StringLiteral") {
        this.#facts.constants.push([`.${name}`, one.value.value]);
      }
      if (isSchema(one.value)) {
        this.#facts.properties.add(name);
        this.#test([`.${name}`], "listed", termsOf(one.value, this.#scopes));
      } else if (keys.length > 0) {
        this.#facts.fields.push({ object, name, keys });
      }
      this.#step(keys, { by: "property", to: `.${name}` });
    }
  }

  #call(node: Node): void {
    const scopes = this.#scopes;
    const { callee, object, name, args } = callOf(node) ??
      { callee: node, name: "", args: [] };
    const key = calleeKey(callee, scopes);
    const result = [`${key}()`, scopes.at(node)] as const;
    this.#step([result[0]], { by: "return", to: result[1] });
    args.forEach((arg, index) =>
      this.#step(this.#keys(arg), {
        by: "argument",
        to: `${key}(${index})`,
        result,
      })
    );
    if (object && args[0] && LOOPS.has(name)) {
      this.#step(this.#keys(object), {
        by: "copy",
        to: `${scopes.variable(args[0]) ?? scopes.at(args[0])}(0)`,
      });
    }
    if (object && name === "split") {
      this.#step(this.#keys(object), { by: "split", to: result[1] });
    }
    const { links, root } = chainOf(node);
    const receiver = scopes.variable(root) ?? scopes.at(root);
    // A builder's methods give it back, as in `new Hono().get(…)`.
    if (root.type === "NewExpression") {
      this.#step([receiver], { by: "copy", to: result[1] });
    }
    this.#facts.callees.add(name);
    if (args.length === 0) return;
    this.#facts.calls.push({
      name,
      receiver,
      from: termsOf(
        links.find((link) => link.name === "from")?.args[0],
        scopes,
      ),
      args: args.slice(0, 3).map((arg) => ({
        keys: this.#keys(arg),
        terms: termsOf(arg, scopes),
      })),
    });
  }

  /** Declares the variables of a pattern, which takes apart what the keys hold. */
  #bind(pattern: Node | null, from: Key[], source?: Node): void {
    if (!pattern) return;
    if (
      "typeAnnotation" in pattern && pattern.typeAnnotation &&
      pattern.type === "Identifier"
    ) {
      this.#test(from, "listed", termsOf(pattern.typeAnnotation, this.#scopes));
    }
    switch (pattern.type) {
      case "Identifier": {
        this.#scopes.declare(pattern);
        const [to] = this.#keys(pattern);
        this.#facts.reads.push([pattern.name, to]);
        return this.#step(from, { by: "copy", to });
      }
      case "AssignmentPattern":
        this.#test(from, "default", termsOf(pattern.right, this.#scopes));
        return this.#bind(pattern.left, from, source);
      case "RestElement":
        return this.#bind(pattern.argument, from);
      case "ArrayPattern":
        return pattern.elements.forEach((one) => this.#bind(one, from));
      case "ObjectPattern":
        for (const one of pattern.properties) {
          if (one.type === "RestElement") this.#bind(one, from);
          else {this.#bind(
              one.value,
              this.#member(source, from, nameOf(one.key) ?? "", one),
              one.key,
            );}
        }
    }
  }

  /** Notes that a property is read from what the keys hold, and gives its own keys. */
  #member(
    object: Node | undefined,
    from: Key[],
    name: string,
    read: Node,
  ): Key[] {
    const keys = propertyKeys(object, name, this.#scopes.at(read));
    if (keys.length > 0) {
      this.#facts.reads.push([
        `${object ? lastName(object) : ""}.${name}`,
        keys[0],
      ]);
    }
    if (keys.length > 1) {
      this.#facts.properties.add(name);
      for (const key of from) this.#facts.members.push([key, name]);
    }
    return keys;
  }

  #keys(node: Node | null | undefined): Key[] {
    return keysOf(node, this.#scopes);
  }

  #step(from: readonly Key[], step: Step): void {
    for (const key of from) this.#facts.steps.push([key, step]);
  }

  #test(
    keys: readonly Key[],
    how: Test["how"],
    terms: readonly Term[],
    sides?: Sides,
  ): Test {
    const test: Test = {
      how,
      terms,
      order: this.#facts.tests.length,
      sequels: ["unknown", "unknown"],
      within: this.#within,
    };
    for (const key of keys) this.#facts.tests.push([key, test]);
    if (sides && keys.length > 0) this.#deciding.push({ test, sides });
    return test;
  }
}
