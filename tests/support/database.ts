import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { startDatabase } from "../../tools/local/database/mod.ts";
import { readProject } from "../../tools/project/mod.ts";
import { sign } from "../../tools/local/gateway/keys.ts";
import { writeFiles } from "./command.ts";

/** A project with these files in its `supabase/` folder. */
export const projectWith = (files) =>
  readProject(writeFiles(
    Object.fromEntries(
      Object.entries(files).map(([name, text]) => [`supabase/${name}`, text]),
    ),
  ));

/** One test with a project's database, and a step for each entry of `steps`. */
export function onDatabase(name, files, steps, options = {}) {
  Deno.test(
    { name, sanitizeOps: false, sanitizeResources: false },
    async (t) => {
      const jwtSecret = crypto.randomUUID();
      await using database = await startDatabase(projectWith(files), {
        jwtSecret,
        ...options,
      });
      /** supabase-js with these claims, through the database or a scratch. */
      const as = async (claims, through = database) =>
        createClient("http://127.0.0.1", await sign(claims, jwtSecret), {
          global: {
            fetch: (url, init) => through.fetch(new Request(url, init)),
          },
          auth: { persistSession: false, autoRefreshToken: false },
        });
      const context = {
        database,
        as,
        anon: await as({ role: "anon" }),
        server: await as({ role: "service_role" }),
        sql: async (text) => (await database.postgres.exec(text)).rows,
      };
      for (const [step, run] of Object.entries(steps)) {
        await t.step(step, () => run(context));
      }
    },
  );
}
