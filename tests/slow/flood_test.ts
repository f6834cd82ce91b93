import assert from "node:assert/strict";

Deno.test("100,000 junk keys and tokens leave the heap flat and the log within its budget", async () => {
  const script = import.meta.resolve("../support/flood.ts");
  const args = [
    "run",
    "-qA",
    "--no-config",
    "--no-lock",
    "--v8-flags=--expose-gc",
    script,
  ];
  const { success, stdout } = await new Deno.Command(Deno.execPath(), {
    args,
    stderr: "inherit",
  })
    .output();
  assert.ok(success);
  const output = new TextDecoder().decode(stdout).trim().split("\n").map((
    line,
  ) => JSON.parse(line));

  const [before, after] = output.filter(({ heap }) => heap).map(({ heap }) =>
    heap
  );
  assert.ok(after - before < 2e6, `the heap grew from ${before} to ${after}`);

  const logged = output.filter(({ line }) => line);
  for (const { at } of logged) {
    assert.ok(
      logged.filter((other) => other.at >= at && other.at <= at + 10_000)
        .length < 100,
    );
  }
  const count = (event) =>
    logged.filter(({ line }) => line.event === event).length;
  const dropped = logged.reduce(
    (sum, { line }) =>
      sum + (line.event === "logs_dropped" ? parseInt(line.message) : 0),
    0,
  );
  assert.equal(count("handler_failed"), 1, "the flood drowned an error");
  assert.equal(
    count("refused") + count("admitted") + dropped,
    300_001,
    "events went unaccounted for",
  );
});
