import { runCommand, UserError } from "./lib/command.ts";
import { startStack } from "./stack/mod.ts";
import { signUp } from "./stack/users.ts";

const help = `
Usage: deno task dev [--port <number>]

Serves the functions, the Data API and Auth on 127.0.0.1:54321 until Ctrl-C.
Keys and data are new at each start. Port 0 picks any free port.`;

await runCommand(
  { help, options: { port: { type: "string", default: "54321" } } },
  async ({ values }) => {
    if (!/^\d+$/.test(values.port) || Number(values.port) > 65_535) {
      throw new UserError("--port must be a number from 0 to 65535.");
    }
    await using stack = await startStack({
      port: Number(values.port),
      logs: true,
    });
    const { token } = await signUp(stack);
    const { publishable, secret, anon, serviceRole } = stack.keys;
    const functions = `${stack.url}/functions/v1`;
    const stopped = new Promise<void>((resolve) => {
      Deno.addSignalListener("SIGINT", resolve);
      if (Deno.build.os !== "windows") {
        Deno.addSignalListener("SIGTERM", resolve);
      }
    });

    console.log(`Serving ${stack.url}

publishable          ${publishable.default}
secret               ${secret.default}
secret "cron"        ${secret.cron}
legacy anon          ${anon}
legacy service_role  ${serviceRole}

# Signed out, then with a secret key
curl ${functions}/whoami -H "apikey: ${publishable.default}"
curl ${functions}/notes -H "apikey: ${secret.default}"

# As a user who was just signed up
curl ${functions}/notes -H "apikey: ${publishable.default}" -H "Authorization: Bearer ${token}" -d '{"body":"Hello"}'

# The scheduled job
curl -X POST ${functions}/purge-notes -H "apikey: ${secret.cron}"

Ctrl-C stops it.`);
    await stopped;
    console.log("\nStopped.");
    return 0;
  },
);
