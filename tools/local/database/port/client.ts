import type { Engine } from "../engine/mod.ts";
import { KeptSettings } from "../kept_settings.ts";
import type { Lease, Session, Tenant } from "../session.ts";
import type { Backend } from "./connection.ts";
import { decode, encode, type Message, message, strings } from "./messages.ts";

/**
 * One connection's share of the session. Like a pooler in transaction mode, it holds the session
 * from a transaction's first message to its end. Its settings and prepared statements last longer.
 */
export class Client implements Tenant, Backend {
  readonly #session: Session;
  readonly #settings: KeptSettings;
  /** The Parse message of each of its statements, by name. */
  readonly #prepared = new Map<string, Message>();
  /** The names among those that the session knows now. */
  readonly #known = new Set<string>();
  #lease: Lease | undefined;

  constructor(
    session: Session,
    settings: [string, string][],
  ) {
    this.#session = session;
    this.#settings = new KeptSettings(settings);
  }

  /** Whether it is in the middle of a transaction for which somebody else waits. */
  get blocking(): boolean {
    return this.#lease !== undefined && this.#session.wanted;
  }

  enter(engine: Engine): Promise<void> {
    this.#known.clear();
    return this.#settings.enter(engine);
  }

  leave(engine: Engine): Promise<void> {
    return this.#settings.leave(engine);
  }

  /** Postgres's answers to some messages, the last of which asks for one. */
  async send(batch: readonly Message[]): Promise<Message[]> {
    const { engine } = this.#lease ??= await this.#session.lease(this);
    const wire = async (messages: readonly Message[]): Promise<Message[]> =>
      decode(await engine.wire(encode(messages)));
    const forgotten = this.#note(batch);
    const errors = forgotten.length === 0
      ? []
      : (await wire([...forgotten, message("H")])).filter(({ type }) =>
        type === "E"
      );
    const synced = batch.at(-1)?.type !== "H";
    const raw = await wire(batch);
    // PGlite also says that it is ready straight after an error, where Postgres waits for the Sync.
    const answers = [
      ...errors,
      ...raw.filter(({ type }, index) =>
        type !== "Z" || synced && index === raw.length - 1
      ),
    ];

    const last = answers.at(-1);
    if (last?.type === "Z" && last.body.toString() === "I") this.#release();
    return answers;
  }

  /** Rolls back what the connection left unfinished. */
  async end(): Promise<void> {
    // An error comes first, since a Sync alone would commit a batch that was cut short.
    const abort = [
      message("E", "no such portal", 0),
      message("S"),
      message("Q", "rollback"),
    ];
    await this.#lease?.engine.wire(encode(abort)).catch(() => {});
    this.#release();
  }

  #release(): void {
    this.#lease?.release();
    this.#lease = undefined;
  }

  /**
   * Notes what a batch prepares. Gives the statements that it needs, and that
   * were wiped for another tenant.
   */
  #note(batch: readonly Message[]): Message[] {
    const forgotten: Message[] = [];
    const need = (name: string): void => {
      const parse = this.#prepared.get(name);
      if (parse && !this.#known.has(name)) forgotten.push(parse);
      this.#known.add(name);
    };
    for (const item of batch) {
      if (!"QPBDC".includes(item.type)) continue;
      const [first, second] = strings(item.body, 2);
      if (item.type === "Q") this.#settings.watch(first);
      if (item.type === "P") {
        this.#settings.watch(second);
        this.#prepared.set(first, item);
        this.#known.add(first);
      }
      if (item.type === "B") {
        need(second);
        // The name of a setting may be a bound value.
        if (this.#prepared.get(second)?.body.includes("set_config")) {
          this.#settings.watch(`set ${item.body}`);
        }
      }
      if (item.type === "D" && first.startsWith("S")) need(first.slice(1));
      if (item.type === "C" && first.startsWith("S")) {
        this.#prepared.delete(first.slice(1));
      }
    }
    return forgotten;
  }
}
