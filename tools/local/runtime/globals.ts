import { createHash } from "node:crypto";

/** What a function's host may do in the platform's place. */
export interface Platform {
  /** Sees the work that a function leaves running after its answer. */
  waitUntil?(work: Promise<unknown>): void;
  /** Answers `Supabase.ai.Session#run`. */
  runModel?(model: string, input: unknown): unknown;
}

/** Defines `EdgeRuntime`, `Supabase` and `window`, which the Edge Runtime has and Deno lacks. */
export function installGlobals(
  { waitUntil, runModel = standInModel }: Platform,
): void {
  class Session {
    constructor(readonly model: string) {}
    async run(input: unknown): Promise<unknown> {
      return await runModel(this.model, input);
    }
  }
  Object.assign(globalThis, {
    EdgeRuntime: {
      waitUntil<Work>(work: Work): Work {
        waitUntil?.(Promise.resolve(work));
        return work;
      },
    },
    window: globalThis,
    Supabase: { ai: { Session } },
  });
}

/** A unit vector of gte-small's size. Equal texts get equal ones, and they mean nothing more. */
export function standInModel(model: string, input: unknown): number[] {
  if (model !== "gte-small") {
    throw new Error(`The model ${model} is not available locally.`);
  }
  const bytes = createHash("shake256", { outputLength: 384 })
    .update(String(input)).digest();
  const values = [...bytes].map((byte) => byte - 127.5);
  const length = Math.hypot(...values);
  return values.map((value) => value / length);
}
