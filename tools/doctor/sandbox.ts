import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import type { EdgeFunction } from "../lib/project.ts";
import type { Answer, Job } from "./probe.ts";

const LIMIT_MS = 90_000;
/** What Deno needs to find its cache. No other variable reaches the function. */
const INHERITED = [
  "HOME",
  "DENO_DIR",
  "XDG_CACHE_HOME",
  "LOCALAPPDATA",
  "USERPROFILE",
  "SystemRoot",
  "NPM_CONFIG_REGISTRY",
];

/** Calls a function in a process that cannot use the network, write, or start another. Throws if it will not boot. */
export async function runSandboxed(
  { slug, entrypoint, importMap }: EdgeFunction,
  variables: Record<string, string>,
  asked: Pick<Job, "user" | "calls">,
): Promise<Answer[]> {
  const imports = importMap && /deno\.jsonc?$/.test(importMap)
    ? [`--config=${importMap}`]
    : ["--no-config", ...importMap ? [`--import-map=${importMap}`] : []];
  const flags = ["--quiet", "--no-lock", "--node-modules-dir=none", ...imports];
  const job: Job = {
    ...asked,
    slug,
    entrypoint: pathToFileURL(entrypoint).href,
    marker: crypto.randomUUID(),
  };

  // Packages are downloaded first, with none of the function's code running.
  await deno(["cache", ...flags, job.entrypoint], Deno.env.toObject());
  const inherited = Object.entries(Deno.env.toObject()).filter(([name]) =>
    INHERITED.includes(name)
  );
  const output = await deno(
    [
      "run",
      ...flags,
      "--cached-only",
      "--no-prompt",
      "--allow-env",
      "--allow-read",
      import.meta.resolve("./probe.ts"),
    ],
    {
      ...Object.fromEntries(inherited),
      ...variables,
      SUPABASE_FUNCTION_SLUG: slug,
    },
    JSON.stringify(job),
  );
  const result = output.split(job.marker)[1];
  if (!result) throw new Error("It exited before it answered.");
  return JSON.parse(result.split("\n")[0]);
}

async function deno(
  args: string[],
  env: Record<string, string>,
  input?: string,
): Promise<string> {
  const child = new Deno.Command(Deno.execPath(), {
    args,
    clearEnv: true,
    env: { ...env, DENO_NO_PACKAGE_JSON: "1", DENO_NO_UPDATE_CHECK: "1" },
    stdin: input ? "piped" : "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  // A function in an endless loop would never see a gentler signal.
  const timer = setTimeout(() => child.kill("SIGKILL"), LIMIT_MS);
  // If it died before it read its input, its own error says more than the broken pipe.
  if (input) new Blob([input]).stream().pipeTo(child.stdin).catch(() => {});
  const { success, signal, stdout, stderr } = await child.output();
  clearTimeout(timer);
  if (success) return new TextDecoder().decode(stdout);
  const printed = stripVTControlCharacters(new TextDecoder().decode(stderr));
  throw new Error(
    signal
      ? "It did not finish in time."
      : /^error: (.*)/m.exec(printed)?.[1] ?? "It exited with an error.",
  );
}
