import { join } from "node:path";
import { readFunctions } from "../tools/callers/known.ts";
import { findCallers } from "../tools/callers/mod.ts";
import { runCommand, UserError } from "../tools/lib/command.ts";
import { ROOT } from "../tools/lib/files.ts";
import { readProject } from "../tools/project/mod.ts";
import { generateProject } from "./doctor/project.ts";

const help = `
Usage: deno task bench:callers

Times protect --all beside the doctor on a generated project of 30 open functions, and then the search
for callers once 50,000 source files of 4 kB lie beside them. It exits with 1 if either adds over 5 s.`;

const TARGET_SECONDS = 5;
const FUNCTIONS = 30;
const OPEN = `import { createClient } from "npm:@supabase/supabase-js@2.120.1";
const db = createClient(Deno.env.get("SUPABASE_URL"), Deno.env.get("SUPABASE_SERVICE_ROLE_KEY"));
Deno.serve(async () => Response.json(await db.from("items_0").select()));`;
const FILES = 50_000;
const FILLER = Array.from(
  { length: 50 },
  (_, n) =>
    `export function total${n}(items: number[]) { return items.length * ${n}; } // Sum.\n`,
).join("");

await runCommand({ help, options: {} }, async () => {
  const { folder } = generateProject(FUNCTIONS, 30);
  const write = (name: string, text: string): void =>
    Deno.writeTextFileSync(join(folder, name), text);
  try {
    const project = readProject(folder);
    const slugs = project.functions.map(({ slug }) => slug);
    write(
      "edge.ts",
      "export const callEdge = (name) => supabase.functions.invoke(name);\nsupabase.auth.signUp();",
    );
    for (const slug of slugs) {
      write(`supabase/functions/${slug}/index.ts`, OPEN);
      write(
        `${slug}.ts`,
        `import { callEdge } from "./edge.ts";\n${FILLER}callEdge("${slug}");`,
      );
    }
    // The first run fills the cache of packages.
    await run("doctor", folder);
    const doctor = await seconds(() => run("doctor", folder));
    const protect = await seconds(() =>
      run("protect", folder, "--all", "--yes")
    );
    const guarded = slugs.filter((slug) =>
      Deno.readTextFileSync(join(folder, `supabase/functions/${slug}/index.ts`))
        .includes("keygate")
    );
    console.log(
      `doctor: ${
        doctor.toFixed(1)
      } s\nprotect --all, guarding ${guarded.length}: ${protect.toFixed(1)} s`,
    );

    for (let n = 0; n < FILES; n++) {
      if (n < 500) Deno.mkdirSync(join(folder, `part${n}`));
      write(`part${n % 500}/file${n}.ts`, FILLER);
    }
    const functions = readFunctions(project.functions);
    const search = await seconds(async () => {
      const callers = await findCallers(project, functions, undefined);
      if (slugs.some((slug) => callers.get(slug)?.length !== 1)) {
        throw new UserError("The search missed a caller.");
      }
    });
    console.log(`the search of ${FILES} files: ${search.toFixed(1)} s`);
    return guarded.length === FUNCTIONS &&
        Math.max(protect - doctor, search) <= TARGET_SECONDS
      ? 0
      : 1;
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
});

function run(command: string, ...args: string[]): Promise<unknown> {
  return new Deno.Command(Deno.execPath(), {
    args: ["run", "-qA", join(ROOT, `tools/commands/${command}.ts`), ...args],
    stderr: "inherit",
  }).output();
}

async function seconds(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}
