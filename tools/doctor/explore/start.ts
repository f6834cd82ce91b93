import { environmentOf } from "../../local/gateway/keys.ts";
import type { Prepared } from "../../local/runtime/prepare.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { type Cast, PROJECT_URL } from "../mocks/credentials.ts";
import type { Mocks } from "../mocks/mod.ts";
import { type Sandbox, startSandbox } from "../sandbox/mod.ts";

const DATABASE_URL = "postgresql://postgres:made-up@127.0.0.1:5432/postgres";

/** A function that is ready to boot, and what its source says. */
export interface Bootable extends Prepared {
  readonly hints: SourceHints;
  readonly verifyJwt: boolean;
}

/** Boots a function with the made-up project's variables, and these. */
export async function start(
  bootable: Bootable,
  { keys }: Cast,
  mocks: Mocks,
  variables: Record<string, string>,
): Promise<Sandbox> {
  const { error, slug, hints } = bootable;
  if (error) throw new Error(error);
  const { anon, serviceRole, jwtSecret } = keys;
  await using scene = mocks({
    credentials: [],
    guesses: [],
    inputs: [],
    pretend: true,
  });
  return await startSandbox(bootable, {
    variables: {
      ...variables,
      ...environmentOf(keys, PROJECT_URL),
      SUPABASE_DB_URL: DATABASE_URL,
      SUPABASE_FUNCTION_SLUG: slug,
    },
    names: hints.variables,
    stock: {
      url: PROJECT_URL,
      databaseUrl: DATABASE_URL,
      publishable: keys.publishable.default,
      secret: keys.secret.default,
      anon,
      serviceRole,
      jwtSecret,
    },
  }, scene.answerTo(hints));
}
