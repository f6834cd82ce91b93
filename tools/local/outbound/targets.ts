import { type Project, readProject } from "../../project/mod.ts";
import type { OwnFunctions } from "../database/api/hooks.ts";
import type { Output } from "../output.ts";

/** The platform's older address for functions, whose paths begin with the slug. */
const FUNCTIONS_HOST = /\.functions\.supabase\.(co|in)$/;

/**
 * Finds the project's functions behind URLs of any host. Such a call is handed
 * to `call`, so nothing is ever sent to the host that a URL names.
 */
export function ownFunctions(
  { project, url: stackUrl, variables, output }: {
    project: Project;
    url: string;
    variables: Record<string, string>;
    output: Output;
  },
  call: (request: Request) => Promise<Response>,
): OwnFunctions {
  const has = ({ functions }: Project, slug: string): boolean =>
    functions.some((one) => one.slug === slug);
  const wasAdded = (slug: string): boolean => {
    try {
      return has(readProject(project.folder), slug);
    } catch {
      // The config is being edited.
      return false;
    }
  };
  return {
    variables,
    at(text) {
      const url = URL.parse(text);
      if (!url || !/^https?:$/.test(url.protocol)) return undefined;
      const path = /^\/+functions\/v1\/(.*)/.exec(url.pathname)?.[1] ??
        (FUNCTIONS_HOST.test(url.hostname) ? url.pathname.slice(1) : "");
      const [slug] = path.split("/");
      if (!slug || !has(project, slug) && !wasAdded(slug)) return undefined;
      return {
        slug,
        send: (init) =>
          call(
            new Request(`${stackUrl}/functions/v1/${path}${url.search}`, init),
          ),
        log: (line) => output.log(slug, line),
      };
    },
  };
}
