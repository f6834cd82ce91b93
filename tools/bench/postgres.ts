import { existsSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../lib/command.ts";
import { listFolder } from "../lib/files.ts";

/** A throwaway Postgres server that listens only on a socket in its own folder. */
export interface Postgres extends AsyncDisposable {
  sql(query: string): Promise<string>;
  pgbench(script: string, args: string[]): Promise<string>;
}

/** Debian keeps the server's programs off the path. */
const DEBIAN = "/usr/lib/postgresql";

/** Needs initdb, pg_ctl, psql and pgbench. */
export async function startPostgres(): Promise<Postgres> {
  const bin = listFolder(DEBIAN).map((version) => join(DEBIAN, version, "bin"))
    .findLast((path) => existsSync(join(path, "initdb")));
  const folder = Deno.makeTempDirSync();
  // Postgres will not run as root, so then it runs as nobody.
  const owner = Deno.uid() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;
  if (owner) Deno.chownSync(folder, owner.uid, owner.gid);

  async function run(program: string, args: string[]): Promise<string> {
    const env = {
      PATH: [bin ?? [], Deno.env.get("PATH")].flat().join(":"),
      PGHOST: folder,
      PGDATA: join(folder, "data"),
      PGUSER: "postgres",
    };
    try {
      const { success, stdout, stderr } = await new Deno.Command(program, {
        args,
        env,
        clearEnv: true,
        cwd: folder,
        ...owner,
      }).output();
      if (success) return new TextDecoder().decode(stdout).trim();
      throw new UserError(
        `${program} failed: ${new TextDecoder().decode(stderr)}`,
      );
    } catch (error) {
      throw error instanceof Deno.errors.NotFound
        ? new UserError(`${program} is missing. Install PostgreSQL's server.`)
        : error;
    }
  }

  await run("initdb", [
    "--username=postgres",
    "--auth=trust",
    "--encoding=UTF8",
  ]);
  await run("pg_ctl", [
    "start",
    "--wait",
    "--log=log",
    "-o",
    `-c listen_addresses='' -k ${folder}`,
  ]);
  return {
    sql: (query) =>
      run("psql", ["-XqAt", "-v", "ON_ERROR_STOP=1", "-c", query]),
    pgbench(script, args) {
      Deno.writeTextFileSync(join(folder, "script.sql"), script);
      return run("pgbench", [
        "--no-vacuum",
        "--file=script.sql",
        ...args,
        "dbname=postgres options=-crole=service_role",
      ]);
    },
    async [Symbol.asyncDispose]() {
      await run("pg_ctl", ["stop", "--mode=immediate"]);
      Deno.removeSync(folder, { recursive: true });
    },
  };
}
