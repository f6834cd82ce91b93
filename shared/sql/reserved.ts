// Kysely reserves a connection for each query, and sends `begin` and `commit`
// as text. Here it gets the transaction's own, and those become a savepoint.
import type { Statements } from "./statements.ts";

type Unsafe = (text: string, ...more: unknown[]) => Promise<unknown>;

const BEGIN = /^(begin|start transaction)\b(.*)/is;
const RELEASE = "release keygate_reserved";

/** What a reserved `sql` has in place of, or beyond, the transaction's. */
export function reservation(
  statements: Statements,
  unsafe: Unsafe,
): { unsafe: Unsafe; release(): void } {
  let hasBegun = false;

  async function begin(mode: string): Promise<unknown> {
    statements.checkNestedMode(mode);
    // To roll the first back would undo the second too.
    if (statements.awaitsCommit) {
      throw new Error(
        "Only one reserved connection at a time can have a transaction.",
      );
    }
    hasBegun = statements.awaitsCommit = true;
    return await unsafe("savepoint keygate_reserved");
  }

  /** If this fails, a rollback is still to come. */
  async function commit(): Promise<unknown> {
    const result = await unsafe(RELEASE);
    hasBegun = statements.awaitsCommit = false;
    return result;
  }

  function rollBack(): Promise<unknown> {
    hasBegun = statements.awaitsCommit = false;
    return unsafe(`rollback to keygate_reserved; ${RELEASE}`);
  }

  return {
    unsafe(text, ...more) {
      if (hasBegun && text === "commit") return commit();
      if (hasBegun && text === "rollback") return rollBack();
      const mode = BEGIN.exec(text)?.[2];
      return mode === undefined ? unsafe(text, ...more) : begin(mode);
    },
    release() {
      if (hasBegun) rollBack().catch(() => {});
    },
  };
}
