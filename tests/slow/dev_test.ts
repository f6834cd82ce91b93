import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../tools/lib/files.ts";
import { readUntil, run, writeFiles } from "../support/command.ts";
import { pause, until } from "../support/time.ts";

const DEV = [
  "run",
  "-qA",
  "--no-config",
  "--no-lock",
  join(ROOT, "tools/commands/dev.ts"),
  "--offline",
  "--port",
  "0",
];

const project = () =>
  writeFiles({
    "supabase/migrations/1_first.sql":
      "create extension pg_cron; create table notes as select 'first' as body;",
    "supabase/functions/.env": "OWN=own",
    "supabase/functions/hello/index.ts":
      `import { serve } from "https://deno.land/std@0.168.0/http/server.ts";
      serve(async (request) => {
        console.log("called");
        if (request.method === "DELETE") while (true);
        const rows = await fetch(Deno.env.get("SUPABASE_URL") + "/rest/v1/notes",
          { headers: { apikey: request.headers.get("apikey") } });
        return Response.json([await rows.json(), Deno.env.get("SUPABASE_ACCESS_TOKEN")]);
      });`,
    "app/check.mjs": `const { env, argv } = process;
      const response = await fetch(env.SUPABASE_URL + "/functions/v1/hello",
        { headers: { apikey: env.SUPABASE_PUBLISHABLE_KEY } });
      console.log(JSON.stringify([await response.json(), env.OWN, argv.slice(2),
        env.SUPABASE_SECRET_KEY.slice(0, 10), new URL(env.SUPABASE_DB_URL).hostname]));
      process.exit(7);`,
    "spin.mjs": `import { spawn } from "node:child_process";
      import { existsSync } from "node:fs";
      const { SUPABASE_URL, SUPABASE_SECRET_KEY: apikey } = process.env;
      spawn("sleep", ["600"], { stdio: "ignore" }).unref();
      fetch(SUPABASE_URL + "/functions/v1/hello", { method: "DELETE", headers: { apikey } }).catch(() => {});
      setInterval(() => existsSync(process.argv[2]) && process.exit(), 50);`,
  });

Deno.test("dev runs a command with the project's variables, and exits with its code", async () => {
  const folder = project();
  const proxy = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response("A proxy cannot reach loopback", { status: 502 }),
  );
  const before = readdirSync(folder, { recursive: true }).sort();
  const { code, stdout, stderr } = await run(
    Deno.execPath(),
    [...DEV, "--", "node", "check.mjs", "--help", "a b"],
    {
      cwd: join(folder, "app"),
      env: {
        INIT_CWD: join(folder, "app"),
        SUPABASE_URL: "http://127.0.0.1:1",
        SUPABASE_ACCESS_TOKEN: "real",
        HTTP_PROXY: `http://127.0.0.1:${proxy.addr.port}`,
      },
    },
  );
  await proxy.shutdown();
  assert.equal(code, 7, stderr);
  assert.deepEqual(JSON.parse(stdout), [
    [[{ body: "first" }], null],
    "own",
    ["--help", "a b"],
    "sb_secret_",
    "127.0.0.1",
  ]);
  for (
    const once of [
      /^Starting/gm,
      /pg_cron/g,
      /std@0\.168/g,
      /^\[hello\] called$/gm,
    ]
  ) {
    assert.equal(stderr.match(once)?.length, 1, `${once} in ${stderr}`);
  }
  assert.deepEqual(readdirSync(folder, { recursive: true }).sort(), before);
});

Deno.test("a command that is missing is an error", async () => {
  for (
    const [words, expected, message] of [
      [[], 2, /Name the command/],
      [["no-such-command"], 127, /no-such-command was not found/],
    ]
  ) {
    const { code, stderr } = await run(Deno.execPath(), [
      ...DEV,
      project(),
      "--",
      ...words,
    ]);
    assert.equal(code, expected);
    assert.match(stderr, message);
  }
});

/** The processes that descend from one. */
async function descendants(root) {
  const { stdout } = await run("ps", ["-eo", "pid=,ppid="]);
  const rows = stdout.trim().split("\n").map((row) =>
    row.trim().split(/\s+/).map(Number)
  );
  const found = new Set([root]);
  for (const parent of found) {
    for (const [pid, ppid] of rows) if (ppid === parent) found.add(pid);
  }
  return [...found];
}

async function anyRuns(pids) {
  const { stdout } = await run("ps", ["-o", "stat=", "-p", pids.join()]);
  return /^\s*[^Z\s]/m.test(stdout);
}

for (
  const ending of [
    "its command's end",
    "SIGTERM",
    "SIGKILL",
    "its launcher's death",
  ]
) {
  Deno.test(`after ${ending}, dev leaves no process and no folder`, async () => {
    const [folder, temporary] = [project(), writeFiles({})];
    const done = join(folder, "done");
    const args = [...DEV, folder, "--", "node", join(folder, "spin.mjs"), done];
    const [command, ...rest] = ending.includes("launcher")
      ? ["sh", "-c", '"$@"; true', "sh", Deno.execPath(), ...args]
      : [Deno.execPath(), ...args];
    const dev = new Deno.Command(command, {
      args: rest,
      env: { TMPDIR: temporary },
      stdin: "null",
      stderr: "piped",
    }).spawn();
    await readUntil(dev.stderr, /\[hello\] called/);
    const pids = await descendants(dev.pid);
    assert.ok(pids.length >= 5 && await anyRuns(pids));
    assert.notDeepEqual(readdirSync(temporary), []);

    if (ending.includes("command")) writeFiles({ done: "" }, folder);
    else dev.kill(ending === "SIGTERM" ? "SIGTERM" : "SIGKILL");
    const [{ code }] = await Promise.all([
      dev.status,
      dev.stderr.pipeTo(new WritableStream()),
    ]);
    assert.equal(code, existsSync(done) ? 0 : ending === "SIGTERM" ? 143 : 137);
    await until(async () => (await pause(20), !await anyRuns(pids)));
    assert.deepEqual(readdirSync(temporary), []);
  });
}

Deno.test("Postgres ends with dev, even in the middle of an endless statement", async () => {
  const folder = writeFiles({
    "supabase/migrations/1_spin.sql":
      "create function spin() returns void language plpgsql as 'begin loop end loop; end';",
  });
  const dev = new Deno.Command(Deno.execPath(), {
    args: [...DEV, folder],
    stdout: "piped",
    stderr: "null",
  }).spawn();
  const [, url, apikey] = /Serving (\S+)\s+publishable +(\S+)/.exec(
    await readUntil(dev.stdout, /Ctrl-C/),
  );
  const rest = (path) =>
    fetch(`${url}/rest/v1/${path}`, { method: "POST", headers: { apikey } })
      .then((response) => response.text());
  await rest("rpc/warm_up");
  const spinning = rest("rpc/spin").catch(() => "cut off");
  await pause(2_000);
  const pids = await descendants(dev.pid);
  dev.kill("SIGKILL");
  assert.equal(await spinning, "cut off");
  await dev.stdout.cancel();
  // The statement's own time limit is a minute away.
  for (let tries = 0; await anyRuns(pids); tries++) {
    assert.ok(tries < 20, "a process is still running");
    await pause(500);
  }
});
