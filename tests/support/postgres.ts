// Real Postgres and PgBouncer, for tests and benchmarks. Both listen on
// loopback and ask for a password.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** A throwaway server with Supabase's roles and as much of its `auth` schema as policies use. */
export interface Postgres extends AsyncDisposable {
  /** As `postgres`, like `SUPABASE_DB_URL`. */
  readonly url: string;
  sql(query: string): Promise<string>;
  /** Applies this project's migrations, or those whose file names pass. */
  migrate(wanted?: (name: string) => boolean): Promise<void>;
  /** Runs a script as `service_role`. */
  pgbench(script: string, args: string[]): Promise<string>;
  /**
   * Restarts with TLS for `localhost`, and gives the path of its authority's
   * certificate. It needs openssl.
   */
  secure(): Promise<string>;
  stop(): Promise<void>;
  start(): Promise<void>;
  /** Puts PgBouncer in front, in transaction mode, with that many connections to the server. */
  pooler(size: number): Promise<AsyncDisposable & { url: string }>;
}

export const MIGRATIONS: string = fileURLToPath(
  new URL("../../supabase/migrations", import.meta.url),
);

/** Debian keeps the servers' programs off the path. */
const DEBIAN = "/usr/lib/postgresql";

/** As on the platform, `postgres` is no superuser, and `service_role` cannot read auth.users. */
const platform = (password: string): string => `
  create role anon nologin;
  create role authenticated nologin;
  create role service_role nologin bypassrls;
  create role postgres login bypassrls createrole password '${password}';
  grant anon, authenticated, service_role, pg_signal_backend, pg_read_all_stats to postgres;
  grant all on database postgres to postgres;
  grant all on schema public to postgres;
  create schema auth;
  create table auth.users (
    id uuid primary key, role text default 'authenticated', email text, raw_app_meta_data jsonb, is_anonymous boolean,
    banned_until timestamptz, deleted_at timestamptz
  );
  create function auth.jwt() returns jsonb language sql stable as $$
    select coalesce(
      nullif(current_setting('request.jwt.claim', true), ''),
      nullif(current_setting('request.jwt.claims', true), '')
    )::jsonb $$;
  create function auth.uid() returns uuid language sql stable as $$
    select coalesce(nullif(current_setting('request.jwt.claim.sub', true), ''), auth.jwt() ->> 'sub')::uuid $$;
  grant usage on schema auth to anon, authenticated, service_role, postgres;
  grant all on auth.users to postgres;`;

/** Needs initdb, pg_ctl and psql, and pgbench and pgbouncer where those are used. */
export async function startPostgres(): Promise<Postgres> {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort() : [];
  const bin = versions.map((version) => join(DEBIAN, version, "bin"))
    .findLast((path) => existsSync(join(path, "initdb")));
  const folder = Deno.makeTempDirSync();
  // Neither server will run as root, so then they run as nobody.
  const owner = Deno.uid() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;
  if (owner) Deno.chownSync(folder, owner.uid, owner.gid);
  const password = crypto.randomUUID().replaceAll("-", "");
  const port = freePort();
  const urlAt = (port: number): string =>
    `postgresql://postgres:${password}@127.0.0.1:${port}/postgres`;
  const options = {
    env: {
      PATH: [bin ?? [], Deno.env.get("PATH"), "/usr/sbin"].flat().join(":"),
      PGHOST: folder,
      PGPORT: String(port),
      PGDATA: join(folder, "data"),
      PGDATABASE: "postgres",
      PGUSER: "supabase_admin",
    },
    clearEnv: true,
    cwd: folder,
    ...owner,
  };

  function spawn(program: string, args: string[]): Deno.ChildProcess {
    try {
      return new Deno.Command(program, {
        args,
        stdin: "null",
        stdout: "piped",
        stderr: "piped",
        ...options,
      }).spawn();
    } catch (error) {
      throw error instanceof Deno.errors.NotFound
        ? new Error(`${program} is missing. Install PostgreSQL and PgBouncer.`)
        : error;
    }
  }

  async function run(program: string, args: string[]): Promise<string> {
    const { success, stdout, stderr } = await spawn(program, args).output();
    if (success) return new TextDecoder().decode(stdout).trim();
    throw new Error(`${program} failed: ${new TextDecoder().decode(stderr)}`);
  }

  function write(name: string, text: string): string {
    Deno.writeTextFileSync(join(folder, name), text);
    if (owner) Deno.chownSync(join(folder, name), owner.uid, owner.gid);
    return name;
  }

  const psql = (...args: string[]): Promise<string> =>
    run("psql", ["-XqAt", "-v", "ON_ERROR_STOP=1", ...args]);
  const control = async (...args: string[]): Promise<void> =>
    void await run("pg_ctl", [...args, "--wait", "--log=log"]);
  const start = (): Promise<void> =>
    control("start", "-o", `-h 127.0.0.1 -k ${folder}`);

  await run("initdb", [
    "--username=supabase_admin",
    "--auth-local=trust",
    "--auth-host=scram-sha-256",
    "--encoding=UTF8",
    "--no-sync",
  ]);
  await start();
  await psql("-c", platform(password));

  return {
    url: urlAt(port),
    sql: (query) => psql("-U", "postgres", "-c", query),
    async migrate(wanted = () => true) {
      for (const name of readdirSync(MIGRATIONS).sort().filter(wanted)) {
        const text = Deno.readTextFileSync(join(MIGRATIONS, name));
        await psql("-U", "postgres", "-1", "-f", write(name, text));
      }
    },
    pgbench: (script, args) =>
      run("pgbench", [
        "--no-vacuum",
        `--file=${write("script.sql", script)}`,
        ...args,
        "dbname=postgres options=-crole=service_role",
      ]),
    async secure() {
      const request = "req -x509 -newkey rsa:2048 -nodes -days 1";
      for (
        const options of [
          "-subj /CN=authority -keyout ca.key -out ca.crt",
          "-subj /CN=localhost -keyout data/server.key -out data/server.crt -CA ca.crt -CAkey ca.key " +
          "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
        ]
      ) await run("openssl", `${request} ${options}`.split(" "));
      await psql("-c", "alter system set ssl = on");
      await control("restart", "--mode=fast");
      return join(folder, "ca.crt");
    },
    stop: () => control("stop", "--mode=fast"),
    start,
    async pooler(size) {
      const front = freePort();
      const settings = [
        "[databases]",
        `postgres = host=127.0.0.1 port=${port}`,
        "[pgbouncer]",
        "listen_addr = 127.0.0.1",
        `listen_port = ${front}`,
        "unix_socket_dir =",
        "auth_type = scram-sha-256",
        `auth_file = ${write("users.txt", `"postgres" "${password}"\n`)}`,
        "pool_mode = transaction",
        `default_pool_size = ${size}`,
        "server_login_retry = 1",
      ];
      const server = spawn("pgbouncer", [
        "--quiet",
        write(`${front}.ini`, `${settings.join("\n")}\n`),
      ]);
      const ended = server.output();
      await psql(`${urlAt(front)}?connect_timeout=5`, "-c", "").catch(
        async () => {
          // It takes a moment to listen.
          await new Promise((resolve) => setTimeout(resolve, 2_000));
          await psql(urlAt(front), "-c", "");
        },
      );
      return {
        url: urlAt(front),
        async [Symbol.asyncDispose]() {
          server.kill("SIGQUIT");
          await ended;
        },
      };
    },
    async [Symbol.asyncDispose]() {
      // A test may have left it stopped.
      await control("stop", "--mode=immediate").catch(() => {});
      Deno.removeSync(folder, { recursive: true });
    },
  };
}

function freePort(): number {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  return listener.addr.port;
}
