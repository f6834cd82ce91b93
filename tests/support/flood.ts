// Run by flood_test.ts in a process of its own, for a clean heap and a clean console.
import { base64url } from "npm:jose@6.3.1";
import { newKey } from "../../tools/lib/keys.ts";
import { userClaims } from "../../tools/local/gateway/keys.ts";
import { both, startProject } from "./project.ts";
import { pause } from "./time.ts";

const p = await startProject();
const encode = (value) => base64url.encode(JSON.stringify(value));
const junkToken = (header) =>
  `${encode(header)}.${encode(userClaims())}.c2lnbmF0dXJl`;
// Answered in-process, so that the server's record of calls does not count as the guard's heap.
globalThis.fetch = (url) =>
  Promise.resolve(
    String(url).endsWith("/user")
      ? Response.json({ error_code: "bad_jwt" }, { status: 403 })
      : Response.json({ keys: [] }),
  );
// A worker's time-outs would otherwise stay on the heap for their 4.5 s.
AbortSignal.timeout = () => undefined;
const call = p.serve({ allow: "publishable", log: undefined }, {}, () => {
  throw new Error("a fault amid the flood");
});
const junk = [
  () => ({ apikey: newKey("secret") }),
  () => both(p.pub, junkToken({ alg: "HS256" })),
  () => both(p.pub, junkToken({ alg: "ES256", kid: crypto.randomUUID() })),
];

for (const name of ["info", "warn", "error"]) {
  console[name] = (line) =>
    console.log(JSON.stringify({ at: Date.now(), line: JSON.parse(line) }));
}
let sent = 0;
for (const total of [10_000, 100_000]) {
  for (; sent < total; sent++) {
    // The runtime frees cancelled timers only when its event loop gets a turn, as on a server.
    if (sent % 500 === 0) await pause(0);
    for (const headers of junk) {
      if ((await call(headers())).status !== 401) {
        throw new Error("junk was not refused");
      }
    }
  }
  await pause(0);
  globalThis.gc();
  console.log(JSON.stringify({ heap: Deno.memoryUsage().heapUsed }));
}
await call({ apikey: p.pub });
p.close();
