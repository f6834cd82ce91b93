import { resolve } from "node:path";
import { ROOT } from "../lib/files.ts";
import type { Project } from "../project/mod.ts";
import { listJobs } from "./outbound/jobs.ts";
import type { Stack } from "./stack.ts";
import { addAccount } from "./users.ts";

/** The stack's address and keys, and calls to try. */
export async function bannerOf(
  stack: Stack,
  project: Project,
): Promise<string> {
  const { url, keys: { publishable, secret, anon, serviceRole } } = stack;
  // A project's trigger may turn down a user who comes with no details.
  const user = await addAccount(stack).catch(() => undefined);
  const call = (slug: string, apikey: string, token?: string): string =>
    `curl ${url}/functions/v1/${slug} -H "apikey: ${apikey}"${
      token ? ` -H "Authorization: Bearer ${token}"` : ""
    }`;
  const slugs = project.functions.map(({ slug }) => slug);

  const examples = resolve(project.folder) === resolve(ROOT)
    ? [
      `# Signed out, then with a secret key
${call("whoami", publishable.default)}
${call("notes", secret.default)}`,
      `# As a user who was just signed up
${call("notes", publishable.default, user?.token)} -d '{"body":"Hello"}'`,
      `# The scheduled job
${call("purge-notes", secret.cron)} -X POST`,
    ]
    : slugs.slice(0, 1).flatMap((slug) => [
      `# Signed out\n${call(slug, publishable.default)}`,
      ...user
        ? [
          `# As a user who was just signed up\n${
            call(slug, publishable.default, user.token)
          }`,
        ]
        : [],
    ]);

  return [
    `Serving ${url}`,
    `publishable          ${publishable.default}
secret               ${secret.default}
secret "cron"        ${secret.cron}
legacy anon          ${anon}
legacy service_role  ${serviceRole}
database             ${stack.variables.SUPABASE_DB_URL}
functions            ${slugs.join(", ") || "none yet"}`,
    ...examples,
    ...(await listJobs(stack.database.postgres)).slice(0, 1).map(({ name }) =>
      `# Run a cron job now\ncurl -X POST ${url}/cron/v1/${
        encodeURIComponent(name).replace(/[!'()*]/g, (mark) =>
          `%${mark.charCodeAt(0).toString(16)}`)
      } -H "apikey: ${secret.default}"`
    ),
    "Ctrl-C stops it.",
  ].join("\n\n");
}
