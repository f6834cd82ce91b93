// Times single requests in one process, with the contenders taking turns. Prints each turn's µs.
import { newKey } from "../../tools/lib/keys.ts";
import {
  type Contender,
  type Handler,
  load,
  type Mode,
  plain,
  RIVALS,
  usesClient,
} from "./contenders.ts";
import { userFactory } from "./users.ts";

type Sent = Record<string, string>;
type Work = {
  mode: Mode;
  headers(): Sent | Promise<Sent>;
  handler?: Handler;
  status?: number;
  secrets?: number;
};

declare const gc: (options: { type: "minor" }) => void;

const ROUNDS = 41;
const WARM_UP_ROUNDS = 4;
/** Each turn lasts about this long, however fast the contender is. */
const TURN_MS = 25;

const [apikey, secret] = Deno.args;
const newUser = await userFactory(apikey);
const returning = await newUser();
const works = {
  publishable: { mode: "publishable", headers: () => ({ apikey }) },
  secretOf10: {
    mode: "secret",
    headers: () => ({ apikey: secret }),
    secrets: 10,
  },
  secretOf1000: {
    mode: "secret",
    headers: () => ({ apikey: secret }),
    secrets: 1000,
  },
  returningUser: { mode: "user", headers: () => returning },
  wrongKey: {
    mode: "publishable",
    headers: () => ({
      apikey: `${apikey.slice(0, 15)}${crypto.randomUUID().slice(0, 31)}`,
    }),
    status: 401,
  },
  newUser: { mode: "user", headers: newUser },
  client: {
    mode: "publishable",
    headers: () => ({ apikey }),
    handler: usesClient,
  },
} satisfies Record<string, Work>;

/** What this script prints. */
export type Timings = Record<keyof typeof works, Record<Contender, number[]>>;

const lanes = [];
for (const [name, work] of Object.entries<Work>(works)) {
  const { secrets = 1, mode, handler = plain, status = 200 } = work;
  // The caller's key stands in the middle of the list.
  const list = Array.from(
    { length: secrets },
    (_, at) =>
      at === secrets >> 1
        ? ["default", secret]
        : [`key_${at}`, newKey("secret")],
  );
  const secretKeys = JSON.stringify(Object.fromEntries(list));
  Deno.env.set("SUPABASE_SECRET_KEYS", secretKeys);
  for (const contender of ["floor", ...RIVALS] as const) {
    const isFloor = contender === "floor";
    const serve = (await load(contender))(mode, isFloor ? plain : handler);
    const { headers } = isFloor ? works.publishable : work;
    lanes.push({
      name,
      contender,
      serve,
      headers,
      secretKeys,
      status: isFloor ? 200 : status,
      size: 5,
      times: [] as number[],
    });
  }
}

for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
  for (const lane of lanes.reverse()) {
    // The peer reads its keys on every request.
    Deno.env.set("SUPABASE_SECRET_KEYS", lane.secretKeys);
    const requests: Request[] = [];
    while (requests.length < lane.size) {
      requests.push(
        new Request("http://localhost/bench", {
          headers: await lane.headers(),
        }),
      );
    }
    await new Promise((resolve) => setTimeout(resolve));
    // Otherwise a turn would pay for the last one's garbage, and for moving these requests.
    gc({ type: "minor" });
    gc({ type: "minor" });
    const start = performance.now();
    for (const request of requests) {
      const { status } = await lane.serve(request);
      if (status !== lane.status) {
        throw new Error(`${lane.contender} answered ${status} to ${lane.name}`);
      }
    }
    const each = (performance.now() - start) / requests.length;
    lane.size = Math.min(Math.ceil(TURN_MS / each), 5_000);
    if (round >= WARM_UP_ROUNDS) lane.times.push(each * 1000);
  }
}

const timings: Record<string, Record<string, number[]>> = {};
for (const { name, contender, times } of lanes) {
  (timings[name] ??= {})[contender] = times;
}
console.log(`RESULT ${JSON.stringify(timings)}`);
Deno.exit(0);
