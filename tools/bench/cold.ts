// One cold start: prints the milliseconds from the import to the first response.
import { type Contender, load, usesClient } from "./contenders.ts";

const [contender, apikey] = Deno.args as [Contender, string];
const start = performance.now();
const serve = (await load(contender))("publishable", usesClient);
const { status } = await serve(
  new Request("http://localhost/bench", { headers: { apikey } }),
);
const elapsed = performance.now() - start;
if (status !== 200) throw new Error(`${contender} answered ${status}`);
console.log(`RESULT ${elapsed}`);
Deno.exit(0);
