import { dirname, join } from "node:path";

/** What a generated project holds. */
export interface Generated {
  readonly folder: string;
  /** How many findings the doctor must report. */
  readonly findings: number;
}

const START = `import { createClient } from "npm:@supabase/supabase-js@2";
import { cors, reply } from "../_shared/http.ts";

const admin = createClient(Deno.env.get("SUPABASE_URL")!, Deno.env.get("SUPABASE_SERVICE_ROLE_KEY")!);

Deno.serve(async (request) => {
  if (request.method === "OPTIONS") return new Response(null, { headers: cors });`;

const SHARED = `export const cors = { "access-control-allow-origin": "*" };
export const reply = (body: unknown, status = 200) => Response.json(body, { status, headers: cors });`;

const SIGNED_IN = `
  const token = request.headers.get("authorization")?.replace("Bearer ", "");
  const { data: { user } } = await admin.auth.getUser(token ?? "none");
  if (!user) return reply({ error: "Sign in" }, 401);`;

/** The usual kinds of function. An open one has two findings: one about strangers, and one about users. */
const KINDS: {
  verifyJwt: boolean;
  open: boolean;
  body(table: string): string;
}[] = [
  {
    verifyJwt: true,
    open: false,
    body: (table) =>
      `${SIGNED_IN}
  const { title } = await request.json();
  if (!title) return reply({ error: "title is required" }, 400);
  return reply(await admin.from("${table}").insert({ title, owner: user.id }).select().single());`,
  },
  {
    verifyJwt: true,
    open: true,
    body: (table) => `
  const { itemId, email } = await request.json();
  if (!itemId || !email) return reply({ error: "itemId and email are required" }, 400);
  const { data: item } = await admin.from("${table}").select().eq("id", itemId).single();
  if (!item) return reply({ error: "No such item" }, 404);
  await fetch("https://mailer.invalid/send", { method: "POST", body: JSON.stringify({ email, text: item.title }) });
  return reply(await admin.from("${table}").update({ sent: true }).eq("id", itemId));`,
  },
  {
    verifyJwt: false,
    open: false,
    body: (table) => `
  if (request.headers.get("x-cron-secret") !== Deno.env.get("CRON_SECRET")) return reply({ error: "No" }, 400);
  return reply(await admin.from("${table}").delete().eq("sent", true));`,
  },
  {
    verifyJwt: false,
    open: true,
    body: (table) => `
  const { action, id, title } = await request.json();
  switch (action) {
    case "list": return reply(await admin.from("${table}").select());
    case "add": return reply(await admin.from("${table}").insert({ title }));
    case "rename": return reply(await admin.from("${table}").update({ title }).eq("id", id));
    case "count": return reply(await admin.rpc("count_${table}"));
    default: return reply({ error: "Unknown action" }, 400);
  }`,
  },
  {
    verifyJwt: false,
    open: false,
    body: (table) =>
      `${SIGNED_IN}
  const { data } = await admin.from("${table}").select().eq("owner", user.id);
  return new URL(request.url).pathname.endsWith("/count") ? reply(data?.length) : reply(data);`,
  },
];

function migration(table: string): string {
  return `create table public.${table} (
  id uuid primary key default gen_random_uuid(),
  owner uuid references auth.users on delete cascade,
  title text not null,
  sent boolean not null default false,
  changed_at timestamptz not null default now()
);
create index on public.${table} (owner, changed_at);
alter table public.${table} enable row level security;
create policy "Owners read" on public.${table} for select to authenticated using (owner = auth.uid());
create policy "Owners add" on public.${table} for insert to authenticated with check (owner = auth.uid());
create policy "Owners change" on public.${table} for update to authenticated using (owner = auth.uid());
create function public.touch_${table}() returns trigger language plpgsql as $$
begin new.changed_at = now(); return new; end $$;
create trigger touch before update on public.${table} for each row execute function public.touch_${table}();
create function public.count_${table}() returns bigint language sql stable as 'select count(*) from public.${table}';
comment on table public.${table} is 'Generated.';
`;
}

/**
 * Writes a project into a new temporary folder. Each migration makes a table,
 * which one function may use.
 */
export function generateProject(
  functions: number,
  migrations: number,
): Generated {
  const folder = Deno.makeTempDirSync({ prefix: "keygate-bench-" });
  const write = (name: string, text: string): void => {
    const path = join(folder, "supabase", name);
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeTextFileSync(path, text);
  };
  for (let n = 0; n < migrations; n++) {
    write(
      `migrations/${20250101000000 + n}_items.sql`,
      migration(`items_${n}`),
    );
  }
  const kinds = Array.from(
    { length: functions },
    (_, n) => KINDS[n % KINDS.length],
  );
  kinds.forEach(({ body }, n) =>
    write(
      `functions/task-${n}/index.ts`,
      `${START}${body(`items_${n}`)}\n});\n`,
    )
  );
  write("functions/_shared/http.ts", SHARED);
  write(
    "config.toml",
    kinds.map(({ verifyJwt }, n) =>
      `[functions.task-${n}]\nverify_jwt = ${verifyJwt}\n`
    ).join("\n"),
  );
  return { folder, findings: 2 * kinds.filter(({ open }) => open).length };
}
