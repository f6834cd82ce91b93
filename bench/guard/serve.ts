// Serves one contender over loopback HTTP, and prints its port.
import { type Contender, load, plain } from "./contenders.ts";

const wrap = await load(Deno.args[0] as Contender);
Deno.serve(
  {
    hostname: "127.0.0.1",
    port: 0,
    onListen: ({ port }) => console.log(`RESULT ${port}`),
  },
  wrap("user", plain),
);
