import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { writeFiles } from "../support/command.ts";
import { bootFunction } from "../../tools/local/runtime/boot.ts";

const boot = (source, platform?) =>
  bootFunction(
    `data:application/javascript,${encodeURIComponent(source)}`,
    platform,
  );
const ECHO = "(request) => new Response(new URL(request.url).pathname)";
const call = (serve, path = "/f") =>
  serve(new Request(`http://localhost${path}`));

Deno.test("each way to start a server gives its handler", async () => {
  const { serve: real } = Deno;
  for (
    const source of [
      `Deno.serve(${ECHO})`,
      `Deno.serve({ port: 1 }, ${ECHO})`,
      `Deno.serve({ handler: ${ECHO} })`,
      `await Deno.serve(${ECHO}).finished`,
      `setTimeout(() => Deno.serve(${ECHO}), 20)`,
      `Deno.serve({ onError: (request) => (${ECHO})(request) }, (request) => { throw request })`,
      `Deno.serve((request, { remoteAddr }) => remoteAddr.hostname && (${ECHO})(request))`,
      `export default { echo: ${ECHO}, fetch(request) { return this.echo(request) } }`,
      `import { createServer } from "node:http";
      createServer((request, response) => response.end(request.url)).listen(1)`,
      `addEventListener("fetch", (event) => event.respondWith((${ECHO})(event.request)))`,
      `for await (const connection of Deno.listen({ port: 1 })) {
        for await (const event of Deno.serveHttp(connection)) event.respondWith((${ECHO})(event.request));
      }`,
      `const listener = Deno.listen({ port: 1 });
      while (true) {
        const http = Deno.serveHttp(await listener.accept());
        for (let event; event = await http.nextRequest();) await event.respondWith((${ECHO})(event.request));
      }`,
    ]
  ) {
    const serve = await boot(source);
    const answers = await Promise.all(
      ["/a", "/b"].map(async (path) => (await call(serve, path)).text()),
    );
    assert.deepEqual(answers, ["/a", "/b"], source);
  }
  assert.equal(Deno.serve, real);
});

Deno.test("a function that will not boot rejects with its own error", async () => {
  for (
    const [source, message] of [
      ["throw new Error('No secret')", /No secret/],
      [`Deno.serve(${ECHO}); throw new Error('Too late')`, /Too late/],
      ["Deno.serve({})", /needs a handler/],
      ["export default 1", /neither exports/],
    ]
  ) await assert.rejects(boot(source), message);
  await assert.rejects(
    call(await boot("Deno.serve(() => {})")),
    /not return a Response/,
  );
});

Deno.test("the platform's globals are there before the first line", async () => {
  const seen = [];
  const serve = await boot(
    `const session = new Supabase.ai.Session("gte-small");
    EdgeRuntime.waitUntil(Promise.resolve("later"));
    Deno.serve(async () => Response.json(await session.run("text")))`,
    { waitUntil: (work) => seen.push(work) },
  );
  const vector = await (await call(serve)).json();
  assert.deepEqual(
    [await Promise.all(seen), vector.length, Math.hypot(...vector).toFixed(6)],
    [["later"], 384, "1.000000"],
  );
});

Deno.test("the entrypoint is the main module, and what it imports is not", async () => {
  const folder = writeFiles({
    "index.ts": `import { isMain } from "./other.ts";
      const answer: string = String(isMain);
      if (import.meta.main) Deno.serve(() => new Response(answer));`,
    "other.ts": "export const isMain: boolean = import.meta.main;",
  });
  const serve = await bootFunction(
    pathToFileURL(join(folder, "index.ts")).href,
  );
  assert.equal(await (await call(serve)).text(), "false");
});
