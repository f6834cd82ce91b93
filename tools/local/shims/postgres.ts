// Stands in for deno-postgres, on pg.
import pg from "npm:pg@8.23.1";

type Values = unknown[] | Record<string, unknown>;
type Query = string | TemplateStringsArray | {
  text: string;
  args?: Values;
  camelCase?: boolean;
  camelcase?: boolean;
};
type Address = string | { hostname?: string; [option: string]: unknown };

interface Result {
  rows: unknown[];
  rowCount: number;
  command: string;
  columns: string[];
}

const INT8 = 20;
const types = {
  getTypeParser: (oid: number): unknown =>
    oid === INT8 ? BigInt : pg.types.getTypeParser(oid),
};

export const PostgresError = pg.DatabaseError;

export class Client {
  #connection?: Promise<pg.Client>;

  constructor(readonly address: Address = {}) {}

  get connected(): boolean {
    return Boolean(this.#connection);
  }

  async connect(): Promise<void> {
    await this.#open();
  }

  async end(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    await (await connection)?.end();
  }

  queryArray(query: Query, ...args: unknown[]): Promise<Result> {
    return this.#query(query, args, "array");
  }

  queryObject(query: Query, ...args: unknown[]): Promise<Result> {
    return this.#query(query, args);
  }

  createTransaction(
    _name?: string,
    { isolation_level = "read_committed", read_only = false } = {},
  ): object {
    const mode = `isolation level ${isolation_level.replace("_", " ")}`;
    return {
      begin: () =>
        this.queryArray(`begin ${mode} read ${read_only ? "only" : "write"}`),
      commit: () => this.queryArray("commit"),
      rollback: () => this.queryArray("rollback"),
      queryArray: this.queryArray.bind(this),
      queryObject: this.queryObject.bind(this),
    };
  }

  #open(): Promise<pg.Client> {
    return this.#connection ??= (async () => {
      const { address } = this;
      const client = new pg.Client(
        typeof address === "string"
          ? { connectionString: address, types }
          : { ...address, host: address.hostname, types },
      );
      // The next query opens a new connection.
      client.on("error", () => this.#connection = undefined);
      await client.connect();
      return client;
    })().catch((error) => {
      this.#connection = undefined;
      throw error;
    });
  }

  async #query(
    query: Query,
    args: unknown[],
    rowMode?: string,
  ): Promise<Result> {
    const options = typeof query === "string"
      ? { text: query, args: args[0] as Values | undefined }
      : "raw" in query
      ? { text: query.reduce((text, part, n) => `${text}$${n}${part}`), args }
      : query;
    const client = await this.#open();
    // Several statements give several results.
    const { rows, rowCount, command, fields } = [
      await client.query({ ...numbered(options.text, options.args), rowMode }),
    ].flat().at(-1);
    const camel = !rowMode && (options.camelCase || options.camelcase);
    return {
      rows: camel ? rows.map(camelCased) : rows,
      rowCount,
      command,
      columns: fields.map(({ name }: { name: string }) => name),
    };
  }
}

/** Gives each borrower a connection of its own, which ends when it is released. */
export class Pool {
  constructor(readonly address?: Address, readonly size = 1) {}

  async connect(): Promise<Client & Disposable> {
    const client = new Client(this.address);
    await client.connect();
    const release = (): void => void client.end().catch(() => {});
    return Object.assign(client, { release, [Symbol.dispose]: release });
  }

  async end(): Promise<void> {}
}

/** Turns `$name` into `$1`, where the values have names. */
function numbered(
  text: string,
  values: Values = [],
): { text: string; values: unknown[] } {
  if (Array.isArray(values)) return { text, values };
  const names = Object.keys(values).map((name) => name.toLowerCase());
  return {
    text: text.replace(/\$(\w+)/g, (whole, name) => {
      const index = names.indexOf(name.toLowerCase());
      return index < 0 ? whole : `$${index + 1}`;
    }),
    values: Object.values(values),
  };
}

function camelCased(row: object): object {
  return Object.fromEntries(
    Object.entries(row).map(([name, value]) => [
      name.replace(/_+(.)/g, (_, letter) => letter.toUpperCase()),
      value,
    ]),
  );
}
