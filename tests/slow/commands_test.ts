import assert from "node:assert/strict";
import { copyOf, edit, task } from "../support/command.ts";

Deno.test("new-key prints a fresh key of the kind asked for", async () => {
  const [a, b, c] = await Promise.all(
    ["secret", "secret", "publishable"].map((kind) => task(["new-key", kind])),
  );
  assert.match(a.stdout, /^sb_secret_[\w-]{22}_[\w-]{8}\n$/);
  assert.match(c.stdout, /^sb_publishable_[\w-]{22}_[\w-]{8}\n$/);
  assert.notEqual(a.stdout, b.stdout);
});

Deno.test("bad arguments get a sentence, exit code 2 and no stack trace", async () => {
  const taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  for (
    const [args, message] of [
      [["new-key", "anon"], /Usage/],
      [["dev", "--port", "http"], /--port must be a number/],
      [["dev", "--port", String(taken.addr.port)], /is taken.*--port/],
      [["add"], /Name the project's folder/],
      [["add", "a", "b"], /Too many arguments/],
      [
        ["add", "--function", "a", "--function=b"],
        /--function may be given only once/,
      ],
      [["dev", "--port", "1", "--port", "2"], /--port may be given only once/],
      [["doctor", "--jsno"], /Unknown option/],
      [["doctor", "docs"], /has no supabase\/config/],
      [["doctor", "--url", "example"], /--url must be/],
    ]
  ) {
    const { code, stderr } = await task(args);
    assert.equal(code, 2);
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /^\s+at /m);
  }
  taken.close();
});

Deno.test("every command has --help", async () => {
  for (const name of ["add", "demo", "dev", "doctor", "new-key", "protect"]) {
    const { code, stdout } = await task([name, "--help"]);
    assert.equal(code, 0);
    assert.match(stdout, new RegExp(`^Usage: (keygate|deno task) ${name}`));
  }
});

Deno.test("the demo passes, with no stack trace", async () => {
  const { code, stdout, stderr } = await task(["demo"]);
  assert.deepEqual([code, stderr], [0, ""]);
  assert.match(stdout, /user B .* 200 +authenticated +public, B's\n/);
  assert.doesNotMatch(stdout, /^\s+at /m);
});

Deno.test("the demo fails when RLS lets one user see another's note", async () => {
  const cwd = copyOf(
    "deno.json",
    "deno.lock",
    "shared",
    "functions",
    "supabase",
    "scripts",
    "tools",
  );
  edit(
    cwd,
    "supabase/migrations/20261219000100_notes.sql",
    (sql) => sql.replace("is_public or", "true or"),
  );
  const { code, stdout } = await task(["demo"], { cwd });
  assert.equal(code, 1);
  assert.match(stdout, /user A .*WRONG/);
});
