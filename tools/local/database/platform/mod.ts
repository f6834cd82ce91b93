import { createHash } from "node:crypto";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { CREATE_ROLES } from "../../../lib/roles.ts";
import { Engine, type Watch } from "../engine/mod.ts";
import { emulatedFiles } from "./emulated_extensions.ts";

const PARTS = ["base", "auth", "storage", "realtime", "webhooks", "local"];

/**
 * Starts Postgres as it is in a new Supabase project. Making its data folder takes most of a
 * start, so the folder is kept in the user's cache, before any project's SQL has touched it.
 */
export async function startPlatform(
  { watch, ...options }: {
    postgis: boolean;
    statementSeconds: number;
    watch?: Watch;
  },
): Promise<Engine> {
  const extensionFiles = emulatedFiles();
  const sql = CREATE_ROLES +
    PARTS.map((name) =>
      Deno.readTextFileSync(new URL(`${name}.sql`, import.meta.url))
    ).join("");
  const start = async (cluster?: Uint8Array<ArrayBuffer>): Promise<Engine> => {
    const engine = new Engine(watch);
    try {
      await engine.start({
        extensionFiles,
        ...cluster
          ? { cluster, ...options }
          : { postgis: false, statementSeconds: 600 },
      });
      return engine;
    } catch (error) {
      await engine.stop();
      throw error;
    }
  };

  const path = cachePath(JSON.stringify(["pglite 0.4.5", sql, extensionFiles]));
  try {
    return await start(Deno.readFileSync(path));
  } catch {
    // The file is missing or damaged. Any other fault shows again below.
  }
  const maker = await start();
  const cluster = await maker.exec(sql).then(() => maker.dump())
    .finally(() => maker.stop());
  keep(path, cluster);
  return start(cluster);
}

function cachePath(recipe: string): string {
  const home = Deno.env.get("XDG_CACHE_HOME") || Deno.env.get("LOCALAPPDATA") ||
    join(homedir(), ".cache");
  const hash = createHash("sha256").update(recipe).digest("hex").slice(0, 16);
  return join(home, "keygate", `postgres-${hash}.tar.gz`);
}

function keep(path: string, cluster: Uint8Array): void {
  try {
    Deno.mkdirSync(dirname(path), { recursive: true });
    const partial = `${path}.${crypto.randomUUID()}`;
    Deno.writeFileSync(partial, cluster);
    Deno.renameSync(partial, path);
  } catch {
    // With no cache, each start is only slower.
  }
}
