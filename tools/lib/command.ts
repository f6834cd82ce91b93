import { resolve } from "node:path";
import { parseArgs, type ParseArgsOptionsConfig } from "node:util";

/** A fault that the user can mend. It is shown as a sentence, with no stack trace. */
export class UserError extends Error {}

type Parsed<Options extends ParseArgsOptionsConfig> = ReturnType<
  typeof parseArgs<{ options: Options; allowPositionals: true }>
>;

interface Command<Options> {
  help: string;
  options: Options;
  maxPositionals?: number;
  /** Whether the words after `--` are another program's command line, to be handed over unread. */
  trailing?: boolean;
}

/** Runs a command and exits with its code, or with 2 when it could not do its job. */
export async function runCommand<const Options extends ParseArgsOptionsConfig>(
  { help, options, maxPositionals = 0, trailing }: Command<Options>,
  main: (
    parsed: Parsed<Options> & { trailing: string[] },
  ) => number | Promise<number>,
): Promise<never> {
  const end = trailing && Deno.args.includes("--")
    ? Deno.args.indexOf("--")
    : Deno.args.length;
  const args = Deno.args.slice(0, end);
  if (args.includes("--help") || args.includes("-h")) {
    console.log(help.trim());
    Deno.exit(0);
  }
  let parsed: Parsed<Options>;
  try {
    parsed = parseFlags(args, options);
    if (parsed.positionals.length > maxPositionals) {
      throw new Error("Too many arguments");
    }
  } catch (error) {
    console.error(`${messageOf(error).split(". ")[0]}.\n\n${help.trim()}`);
    Deno.exit(2);
  }
  try {
    Deno.exit(await main({ ...parsed, trailing: Deno.args.slice(end + 1) }));
  } catch (error) {
    console.error(
      error instanceof UserError
        ? error.message
        : `Failed: ${messageOf(error)}`,
    );
    Deno.exit(2);
  }
}

/** Like `parseArgs`, which alone would keep a repeated flag's last value, and drop the others in silence. */
export function parseFlags<Options extends ParseArgsOptionsConfig>(
  args: string[],
  options: Options,
): Parsed<Options> {
  const known: ParseArgsOptionsConfig = options;
  const { tokens } = parseArgs({
    args,
    options: known,
    allowPositionals: true,
    tokens: true,
  });
  const values = new Map<string, string | undefined>();
  for (const token of tokens) {
    if (token.kind !== "option" || known[token.name].multiple) continue;
    if (values.has(token.name) && values.get(token.name) !== token.value) {
      throw new Error(`--${token.name} may be given only once`);
    }
    values.set(token.name, token.value);
  }
  return parseArgs({ args, options, allowPositionals: true });
}

/** What was thrown, without its stack. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A path as the user meant it. `deno task` moves to the project's root before it runs anything. */
export function userPath(path: string): string {
  return resolve(Deno.env.get("INIT_CWD") ?? ".", path);
}
