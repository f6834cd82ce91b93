import { isRecord, parseJson } from "../../shared/lib/values.ts";
import { UserError } from "../lib/command.ts";
import type { Call } from "../callers/call.ts";
import { fixFor, propose } from "../callers/advice.ts";
import { isKeygateRefusal } from "./explore/judge.ts";
import type { Admission } from "./explore/admission.ts";
import type { Report } from "./report.ts";
import { strangers } from "./strangers.ts";

/** Who refused a call, or what happened instead. */
type Reception =
  | "Keygate"
  | "own code"
  | "platform: verify_jwt"
  | "platform: key"
  | "ADMITTED"
  | "not found"
  | "no answer";

/** How a deployed function met each kind of stranger. */
export interface Deployed {
  readonly slug: string;
  readonly callers: Record<string, Reception>;
}

const TIMEOUT_MS = 15_000;

/** Where a project serves its functions. */
export function functionsUrl(projectUrl: string): string {
  if (!/^https?:\/\//.test(projectUrl) || !URL.canParse(projectUrl)) {
    throw new UserError(
      "--url must be the project's URL, like https://<ref>.supabase.co.",
    );
  }
  return `${projectUrl.replace(/(\/functions\/v1)?\/*$/, "")}/functions/v1`;
}

/** Sends each function GETs that it must refuse. No real key is needed, and none is sent. */
export async function checkDeployed(
  base: string,
  local: readonly (Admission & { calledBy?: readonly Call[] })[],
): Promise<Report & { deployed: Deployed[] }> {
  const report: Report = { findings: [], unchecked: [] };
  const deployed: Deployed[] = [];
  for (
    const { slug, guarded, openToAnyone, callers: here, calledBy = [] } of local
  ) {
    const callers: Record<string, Reception> = {};
    for (
      const [caller, attempts] of Object.entries(
        await strangers(new URL(base).origin),
      )
    ) {
      if (caller === "no key" && openToAnyone) continue;
      const outcomes = await Promise.all(
        attempts.map((headers) =>
          call(
            `${base}/${slug}`,
            headers,
            !guarded && here[caller] === "refused",
          )
        ),
      );
      callers[caller] = outcomes.find((outcome) =>
        outcome === "ADMITTED" || outcome === "no answer"
      ) ?? outcomes[0];
    }
    deployed.push({ slug, callers });

    const seen = Object.values(callers);
    const subject = `deployed function ${slug}`;
    const redeploy = `supabase functions deploy ${slug} --no-verify-jwt`;
    if (seen.includes("ADMITTED")) {
      const fix = guarded
        ? `The deployed code lacks this folder's guard. Run: ${redeploy}`
        : `Deploy it with verify_jwt on, or guard it and deploy it again.\n${
          fixFor(slug, calledBy, propose(slug, calledBy))
        }`;
      report.findings.push({
        code: "strangers_admitted",
        subject,
        problem: "It answers strangers.",
        fix,
      });
    } else if (guarded && seen.includes("platform: verify_jwt")) {
      const problem =
        "The platform refuses calls before the guard sees them: verify_jwt is on.";
      report.findings.push({
        code: "verify_jwt_on",
        subject,
        problem,
        fix: `Run: ${redeploy}`,
      });
    } else if (seen.includes("not found")) {
      report.unchecked.push({
        subject,
        reason: "It is not deployed, or answers no GET at its root.",
      });
    } else if (seen.includes("no answer")) {
      report.unchecked.push({
        subject,
        reason: "It could not be reached, or it failed.",
      });
    } else if (seen.every((outcome) => outcome === "platform: key")) {
      report.unchecked.push({
        subject,
        reason:
          "The gateway stopped every call, so the function was never seen.",
      });
    }
  }
  return { ...report, deployed };
}

/** `checksItself` means that the local code refuses this caller with a check of its own. */
async function call(
  url: string,
  headers: Record<string, string>,
  checksItself: boolean,
): Promise<Reception> {
  try {
    const response = await fetch(url, {
      headers,
      redirect: "manual",
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const { status } = response;
    if (status === 401 || status === 403) {
      return whoRefused(response.headers, parseJson(await response.text()));
    }
    await response.body?.cancel();
    if (checksItself && status === 400) return "own code";
    if (status === 404 || checksItself && status === 405) return "not found";
    // These come as easily from a proxy on the way as from the function.
    return status >= 500 || [301, 308, 402, 429].includes(status)
      ? "no answer"
      : "ADMITTED";
  } catch {
    return "no answer";
  }
}

/** Newer platforms mark their refusals with a header. Older ones are known by their words. */
function whoRefused(headers: Headers, parsed: unknown): Reception {
  const body = isRecord(parsed) ? parsed : {};
  if (isKeygateRefusal(body)) return "Keygate";
  const said = `${headers.get("sb-error-code")} ${body.message ?? body.msg}`;
  if (/INVALID_API_KEY|(Invalid|No) API key/.test(said)) return "platform: key";
  return /^UNAUTHORIZED_|Invalid JWT|Missing authorization header/.test(said)
    ? "platform: verify_jwt"
    : "own code";
}
