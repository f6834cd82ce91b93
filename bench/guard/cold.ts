// One new worker. Prints the ms from the import to its first response, and those of a later one.
import {
  type Contender,
  type Handler,
  load,
  median,
  type Mode,
  usesClient,
} from "./contenders.ts";

/** The function to start, and its caller. With no `query`, one is built but not sent. */
export interface Start {
  readonly mode: Mode;
  readonly headers: Record<string, string>;
  readonly query?: "as the caller" | "as admin";
}

/** What this script prints. */
export type Times = { cold: number; warm?: number };

const contender = Deno.args[0] as Contender;
const { mode, headers, query }: Start = JSON.parse(Deno.args[1]);
const isAdmin = query === "as admin";
const queries: Handler = async (_request, context) => {
  const client = isAdmin
    ? context.admin ?? context.supabaseAdmin
    : context.supabase;
  if (!client) throw new Error("There is no admin client.");
  return Response.json(
    (await client.from("notes").select().throwOnError()).data,
  );
};

const begun = performance.now();
const serve = (await load(contender))(
  mode,
  query ? queries : usesClient,
  isAdmin,
);
async function timeSince(start: number): Promise<number> {
  const { status } = await serve(
    new Request("http://localhost/bench", { headers }),
  );
  if (status !== 200) throw new Error(`${contender} answered ${status}`);
  return performance.now() - start;
}
const times: Times = { cold: await timeSince(begun) };
if (query) {
  const later: number[] = [];
  while (later.length < 5) later.push(await timeSince(performance.now()));
  times.warm = median(later);
}
console.log(`RESULT ${JSON.stringify(times)}`);
Deno.exit(0);
