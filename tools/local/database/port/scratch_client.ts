import { Buffer } from "node:buffer";
import { statementsIn } from "../../../source/sql_actions.ts";
import type { Backend } from "./connection.ts";
import { after, failure, type Message, message, strings } from "./messages.ts";
import {
  type Bound,
  type Prepared,
  type ScratchSession,
  UNBOUND,
  UNTYPED,
} from "./scratch_session.ts";

/** A bound statement, and those of its answers that have not been sent yet. */
interface Portal extends Bound {
  answers?: Message[];
}

/**
 * Keeps a connection's prepared statements and portals, so that Postgres sees one whole statement
 * at a time and needs to remember nothing between two.
 */
export class ScratchClient implements Backend {
  readonly #session: ScratchSession;
  readonly #prepared = new Map<string, Prepared>();
  readonly #portals = new Map<string, Portal>();
  /** After an error, all is skipped until the client says Sync. */
  #skipping = false;

  constructor(session: ScratchSession) {
    this.#session = session;
  }

  async send(batch: readonly Message[]): Promise<Message[]> {
    const answers: Message[][] = [];
    for (const next of batch) {
      const own = this.#skipping ? [] : await this.#answer(next);
      answers.push(own);
      if (own.some(({ type }) => type === "E")) {
        this.#skipping = true;
        this.#session.fail();
      }
      if (next.type !== "S" && next.type !== "Q") continue;
      this.#skipping = false;
      answers.push([message("Z", Buffer.from(this.#session.sync()))]);
    }
    return answers.flat();
  }

  async #answer({ type, body }: Message): Promise<Message[]> {
    const [first, second] = strings(body, 2);
    switch (type) {
      case "Q":
        return await this.#simpleQuery(first);
      case "P": {
        const [statement, ...more] = statementsIn(second) ?? [null];
        if (statement === null || more.length > 0) return [SYNTAX_ERROR];
        this.#prepared.set(first, {
          ...statement ?? { text: "" },
          types: after(body, 2),
        });
        return [message("1")];
      }
      case "B": {
        const prepared = this.#prepared.get(second);
        if (!prepared) return [NOT_PREPARED];
        this.#portals.set(first, { ...prepared, values: after(body, 2) });
        return [message("2")];
      }
      case "D": {
        if (first.startsWith("P")) {
          return await this.#take(first.slice(1), "description");
        }
        const prepared = this.#prepared.get(first.slice(1));
        return prepared
          ? await this.#session.describe(prepared)
          : [NOT_PREPARED];
      }
      case "E":
        return await this.#take(
          first,
          after(body, 1).readInt32BE() || Infinity,
        );
      case "C":
        (first.startsWith("S") ? this.#prepared : this.#portals).delete(
          first.slice(1),
        );
        return [message("3")];
      default:
        return [];
    }
  }

  async #simpleQuery(sql: string): Promise<Message[]> {
    const statements = statementsIn(sql);
    if (!statements) return [SYNTAX_ERROR];
    let answers: Message[] = statements.length === 0 ? [message("I")] : [];
    for (const statement of statements) {
      const own = await this.#session.run({
        ...statement,
        types: UNTYPED,
        values: UNBOUND,
      });
      answers = answers.concat(own.filter(({ type }) => type !== "n"));
      if (own.some(({ type }) => type === "E")) break;
    }
    return answers;
  }

  /** A portal's description, or so many of its rows. It runs when either is first asked for. */
  async #take(
    name: string,
    wanted: "description" | number,
  ): Promise<Message[]> {
    const portal = this.#portals.get(name);
    if (!portal) return [failure("34000", "the portal does not exist")];
    const answers = portal.answers ??= await this.#session.run(portal);
    const error = answers.find(({ type }) => type === "E");
    if (error) return [error];
    if (wanted === "description") {
      return answers.filter(({ type }) => "Tn".includes(type));
    }
    portal.answers = answers.filter(({ type }) => !"Tn".includes(type));
    return portal.answers.length > wanted + 1
      ? [...portal.answers.splice(0, wanted), message("s")]
      : portal.answers;
  }
}

const SYNTAX_ERROR = failure("42601", "syntax error");
const NOT_PREPARED = failure("26000", "the prepared statement does not exist");
