/** One of this folder's scripts, and how to run it. */
interface Script {
  readonly deno: string;
  readonly env: Record<string, string>;
  readonly name: string;
  readonly args: string[];
  readonly flags?: string[];
}

/** Starts a script and waits for the JSON that it prints after RESULT. Its log lines go unread. */
export async function startScript<Result>(
  { deno, env, name, args, flags = [] }: Script,
): Promise<{ child: Deno.ChildProcess; result: Result }> {
  const path = import.meta.resolve(`./${name}.ts`);
  const child = new Deno.Command(deno, {
    args: ["run", "-qA", "--no-config", "--no-lock", ...flags, path, ...args],
    env,
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const errors = new Response(child.stderr).text();
  const printed = child.stdout.pipeThrough(new TextDecoderStream());
  let output = "";
  for await (const text of printed.values({ preventCancel: true })) {
    output += text;
    const line = /^RESULT (.*)\n/m.exec(output);
    if (line) return { child, result: JSON.parse(line[1]) };
  }
  throw new Error((await errors).slice(-1000));
}
