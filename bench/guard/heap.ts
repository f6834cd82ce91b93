// Prints the bytes of heap in use after 100,000 distinct users.
import { type Contender, load, plain } from "./contenders.ts";
import { userFactory } from "./users.ts";

declare const gc: () => void;

const [contender, apikey] = Deno.args as [Contender, string];
const newUser = await userFactory(apikey);
const serve = (await load(contender))("user", plain);
const call = async (): Promise<void> => {
  const { status } = await serve(
    new Request("http://localhost/bench", { headers: await newUser() }),
  );
  if (status !== 200) throw new Error(`${contender} answered ${status}`);
};
for (let users = 0; users < 100_000; users += 20) {
  await Promise.all(Array.from({ length: 20 }, call));
}
gc();
console.log(`RESULT ${Deno.memoryUsage().heapUsed}`);
// A last call keeps the guard, and so its caches, alive through the measurement.
await call();
Deno.exit(0);
