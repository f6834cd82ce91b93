// `supabase db pull` writes a sign-up's routine into a migration, and leaves out its trigger on auth.users.
import type { Database } from "../../local/database/mod.ts";
import { readScript, textOf } from "../../local/database/script.ts";
import { soundsLike } from "../words.ts";

/** Makes such routines run at sign-up, if nothing else does. Gives a note on each. */
export async function attachLostTriggers(
  { postgres, project }: Database,
): Promise<string[]> {
  const { rows } = await postgres.exec<{ name: string; call: string }>(
    `select proname as name, format('%s.%I()', pronamespace::regnamespace, proname) as call
     from pg_proc where prorettype = 'trigger'::regtype and prosrc ~* 'new[.](id|email|raw_)'
       and not exists (select from pg_trigger where tgfoid = pg_proc.oid
         or tgrelid = 'auth.users'::regclass and not tgisinternal and tgtype & 4 > 0)
     order by 1`,
  );
  const lost = rows.filter(({ name }) =>
    soundsLike("signUp", name) &&
    // A trigger that a migration once made was dropped on purpose.
    !new RegExp(
      `execute\\s+(function|procedure)\\s+\\S*\\b${RegExp.escape(name)}\\b`,
      "i",
    ).test(textOf(readScript(project, false)))
  );
  for (const [at, { call }] of lost.entries()) {
    await postgres.exec(
      `create trigger keygate_lost_${at} after insert on auth.users for each row execute function ${call}`,
    );
  }
  return lost.map(({ call }) =>
    `No migration has a trigger for ${call}, so it was taken to run at each sign-up. If it does not, drop it.`
  );
}
