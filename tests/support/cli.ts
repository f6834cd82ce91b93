// The real Supabase CLI, and a loopback stand-in for the Management API that it deploys to.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { edgeDeno } from "../../tools/lib/edge_deno.ts";
import { environmentOf } from "../../tools/local/gateway/keys.ts";
import { readUntil, succeed, writeFiles } from "./command.ts";

const QUIET = {
  DO_NOT_TRACK: "1",
  SUPABASE_NO_UPDATE_NOTIFIER: "1",
  SUPABASE_NO_KEYRING: "1",
};

export const supabase = (cwd, args, env = {}) =>
  succeed("npx", ["-y", "supabase@3.5.0", ...args, "--yes"], {
    cwd,
    env: { ...QUIET, ...env },
  });

/**
 * Runs `functions deploy`, and returns what arrived:
 * `{ slug: { verifyJwt, entrypoint, files } }`.
 */
export async function deploy(folder, args) {
  const uploads = {};
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      const { pathname, searchParams } = new URL(request.url);
      if (request.method === "GET") {
        return pathname.endsWith("/functions")
          ? Response.json([])
          : Response.json({}, { status: 404 });
      }
      if (request.method === "PUT") {
        // The last word on verify_jwt, when there are several functions.
        for (const { slug, verify_jwt } of await request.json()) {
          uploads[slug]
            .verifyJwt = verify_jwt;
        }
        return Response.json({ functions: [] });
      }
      const form = await request.formData();
      const metadata = JSON.parse(
        await new Response(form.get("metadata")).text(),
      );
      const slug = searchParams.get("slug");
      const files = Object.fromEntries(
        await Promise.all(
          form.getAll("file").map(async (
            file,
          ) => [file.name, await file.text()]),
        ),
      );
      uploads[slug] = {
        verifyJwt: metadata.verify_jwt,
        entrypoint: metadata.entrypoint_path,
        files,
      };
      return Response.json(
        {
          ...metadata,
          id: slug,
          slug,
          name: slug,
          status: "ACTIVE",
          version: 1,
        },
        { status: 201 },
      );
    },
  );
  const url = `http://127.0.0.1:${server.addr.port}`;
  const profile = writeFiles({
    "profile.yaml":
      `name: test\napi_url: ${url}\ndashboard_url: ${url}\nproject_host: localhost\n`,
  });
  try {
    await supabase(folder, [
      "functions",
      "deploy",
      ...args,
      "--use-api",
      `--remote=${"a".repeat(20)}`,
    ], {
      SUPABASE_PROFILE: join(profile, "profile.yaml"),
      SUPABASE_ACCESS_TOKEN: `sbp_${randomBytes(20).toString("hex")}`,
    });
  } finally {
    await server.shutdown();
  }
  return uploads;
}

/** Boots an upload alone in an empty folder, on the Edge Runtime's Deno, against a stack. */
export async function boot(
  { entrypoint, files },
  { keys, url },
  variables = {},
) {
  const cwd = writeFiles({
    ...files,
    "main.ts": `const { serve } = Deno;
      const listen = (handler) => serve({ hostname: "127.0.0.1", port: 0, onListen: ({ port }) => console.log("port " + port) }, handler);
      Object.defineProperty(Deno, "serve", { value: listen });
      const { default: app } = await import("./${entrypoint}");
      if (app) listen(app.fetch);`,
  });
  const args = [
    "run",
    "-q",
    "--no-lock",
    "--allow-env",
    "--allow-net=127.0.0.1",
    "--allow-import=127.0.0.1",
    "main.ts",
  ];
  const child = new Deno.Command(await edgeDeno(), {
    args,
    cwd,
    env: { ...environmentOf(keys, url), ...variables },
    stdout: "piped",
  }).spawn();
  const [, port] = /port (\d+)/.exec(
    await readUntil(child.stdout, /port \d+\n/),
  );
  return {
    url: `http://127.0.0.1:${port}`,
    async [Symbol.asyncDispose]() {
      child.kill();
      await child.output();
    },
  };
}
