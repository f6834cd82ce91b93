// Two ways for an app to prove that it is no script. Each counts only if its
// variable is set.
import { googleTokenReader } from "../_shared/google_tokens.ts";

type Verdict = "valid" | "invalid" | "unavailable";

const FIREBASE = "https://firebaseappcheck.googleapis.com";
const readAppCheck = googleTokenReader(
  "https://firebaseappcheck.googleapis.com/v1/jwks",
);
/** What the widget is rendered with, so that another form's token is refused. */
const TURNSTILE_ACTION = "waitlist";

/** Throws if the function is set up wrongly, which is not the caller's fault. */
export async function checkProof(headers: Headers): Promise<Verdict> {
  const project = Deno.env.get("FIREBASE_PROJECT_NUMBER")?.trim();
  const secret = Deno.env.get("TURNSTILE_SECRET_KEY")?.trim();
  if (!project && !secret) {
    throw new Error("Set FIREBASE_PROJECT_NUMBER or TURNSTILE_SECRET_KEY.");
  }
  const appCheck = headers.get("x-firebase-appcheck");
  if (project && appCheck) return await checkAppCheck(appCheck, project);
  const turnstile = headers.get("x-turnstile-token");
  if (secret && turnstile) return await checkTurnstile(turnstile, secret);
  return "invalid";
}

function checkAppCheck(token: string, project: string): Promise<Verdict> {
  return readAppCheck(token, {
    issuer: `${FIREBASE}/${project}`,
    audience: `projects/${project}`,
  }).then((claims) => claims ? "valid" : "invalid", () => "unavailable");
}

async function checkTurnstile(token: string, secret: string): Promise<Verdict> {
  if (token.length > 2048) return "invalid";
  const answer = await fetch(
    "https://challenges.cloudflare.com/turnstile/v0/siteverify",
    {
      method: "POST",
      body: new URLSearchParams({ secret, response: token }),
      signal: AbortSignal.timeout(5_000),
    },
  ).then((response) => response.json()).catch(() => null);
  const faults: string[] = answer?.["error-codes"] ?? [];
  if (faults.includes("invalid-input-secret")) {
    throw new Error("Cloudflare does not know TURNSTILE_SECRET_KEY.");
  }
  if (
    typeof answer?.success !== "boolean" || faults.includes("internal-error")
  ) {
    return "unavailable";
  }
  return answer.success && answer.action === TURNSTILE_ACTION
    ? "valid"
    : "invalid";
}
