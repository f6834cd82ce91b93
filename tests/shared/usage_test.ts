import assert from "node:assert/strict";
import { ANY_KEY, expect, scenario } from "../support/project.ts";
import { never, pause, until } from "../support/time.ts";

const RPC = "keygate_record_usage";
const POLICY = { allow: ANY_KEY, recordUsage: true };

scenario("usage is written once a minute for each key", async (p, advance) => {
  const rows = [];
  p.rpcs[RPC] = (row, { role }) => void rows.push({ ...row, role });
  const call = p.serve(POLICY);
  const { caller } = await (await call({ apikey: p.anon })).json();
  await until(() => rows.length === 1);
  assert.deepEqual(rows, [{
    ...caller.key,
    function_slug: "probe",
    role: "service_role",
  }]);
  for (const apikey of [p.anon, p.cron, p.cron]) await call({ apikey });
  advance(61);
  await call({ apikey: p.anon });
  await until(() => rows.length === 3);
  await pause(30);
  assert.deepEqual(rows.map(({ name }) => name).sort(), [
    "anon",
    "anon",
    "cron",
  ]);
});

scenario("a write that hangs holds up no request", async (p) => {
  p.faults[RPC] = never;
  const response = await Promise.race([
    p.serve(POLICY)({ apikey: p.pub }),
    pause(3000),
  ]);
  await expect(response, "anon");
});

scenario("a write that fails is logged, and fails no request", async (p) => {
  p.faults[RPC] = () => Response.json({ code: "PGRST202" }, { status: 404 });
  await expect(p.serve(POLICY)({ apikey: p.pub }), "anon");
  await expect(
    p.serve(POLICY, {
      SUPABASE_SECRET_KEYS: "",
      SUPABASE_SERVICE_ROLE_KEY: "",
    })({ apikey: p.pub }),
    "anon",
  );
  await until(() =>
    p.events.filter(({ event }) => event === "usage_not_recorded").length === 2
  );
});
