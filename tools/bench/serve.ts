// Serves one contender over loopback HTTP, and prints its port.
import { route } from "../../functions/notes/index.ts";
import { type Contender, load, plain } from "./contenders.ts";

const wrap = await load(Deno.args[0] as Contender);
const [idle, notes] = [wrap("user", plain), wrap("user", route)];
Deno.serve(
  {
    hostname: "127.0.0.1",
    port: 0,
    onListen: ({ port }) => console.log(`RESULT ${port}`),
  },
  (request) => request.url.endsWith("/notes") ? notes(request) : idle(request),
);
