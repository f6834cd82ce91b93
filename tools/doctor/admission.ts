import { existsSync } from "node:fs";
import { basename } from "node:path";
import { messageOf } from "../lib/command.ts";
import { readTextFile } from "../lib/files.ts";
import { newKey } from "../lib/keys.ts";
import type { EdgeFunction, Project } from "../lib/project.ts";
import {
  environmentOf,
  newProjectKeys,
  sign,
  userClaims,
} from "../stack/keys.ts";
import { maskKeys } from "./leaks.ts";
import type { Answer } from "./probe.ts";
import { GUARD_IT, type Report } from "./report.ts";
import { runSandboxed } from "./sandbox.ts";
import {
  type Attempts,
  keyAndBearer,
  STRANGERS,
  strangers,
} from "./strangers.ts";

/** `unknown` is an error, or no route at the function's root. */
type Outcome = "admitted" | "refused" | "unknown";

/** Who gets into one function's own code, the platform aside. */
export interface Admission {
  readonly slug: string;
  readonly verifyJwt: boolean;
  /** Whether it turns a wrong key away as Keygate does. */
  readonly guarded: boolean;
  /** Whether it behaves as `allow: "anyone"` does. */
  readonly openToAnyone: boolean;
  /** By kind of caller. Empty if the function did not boot. */
  readonly callers: Record<string, Outcome>;
}

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];

/** The kinds of caller that every function is tried with. */
export const CALLERS: string[] = [
  ...STRANGERS,
  "publishable",
  "user",
  "secret",
  "anon",
  "service_role",
];

/** Boots each function and judges it by what it answers. */
export async function checkAdmission(
  project: Project,
  assumeOff: boolean,
): Promise<Report & { functions: Admission[] }> {
  const report: Report = { findings: [], unchecked: [] };
  const functions: Admission[] = [];
  for (const edgeFunction of project.functions) {
    const { slug } = edgeFunction;
    const subject = `function ${slug}`;
    const answers = await callAsEverybody(edgeFunction).catch((error) => {
      report.unchecked.push({
        subject,
        reason: `It does not boot: ${maskKeys(messageOf(error))}`,
      });
      return [];
    });
    const admission = summarize(
      slug,
      edgeFunction.verifyJwt && !assumeOff,
      answers,
    );
    functions.push(admission);

    const { verifyJwt, guarded, openToAnyone, callers } = admission;
    const strangersWith = (outcome: Outcome): string =>
      STRANGERS.filter((name) => callers[name] === outcome).join(", ");
    if (verifyJwt && guarded) {
      report.findings.push({
        code: "verify_jwt_on",
        subject,
        problem:
          "It is guarded, but verify_jwt is on: the platform can refuse callers that its policy admits.",
        fix: `Set verify_jwt = false for it in supabase/${
          basename(project.config.path)
        }.`,
      });
    }
    if (verifyJwt || openToAnyone) continue;
    if (strangersWith("admitted")) {
      const problem = `verify_jwt is off, and strangers get in (${
        strangersWith("admitted")
      }).`;
      report.findings.push({
        code: "strangers_admitted",
        subject,
        problem,
        fix: GUARD_IT,
      });
    } else if (strangersWith("unknown")) {
      const reason = `It neither served nor refused strangers (${
        strangersWith("unknown")
      }): it failed, or has no route at its root.`;
      report.unchecked.push({ subject, reason });
    }
  }
  return { ...report, functions };
}

async function callAsEverybody(edgeFunction: EdgeFunction): Promise<Answer[]> {
  if (!existsSync(edgeFunction.entrypoint)) {
    throw new Error(`${edgeFunction.entrypoint} does not exist.`);
  }
  const keys = await newProjectKeys();
  const id = crypto.randomUUID();
  const token = await sign({ ...userClaims(id), aal: "aal2" }, keys.signing[0]);
  const callers: Record<string, Attempts> = {
    ...await strangers(),
    publishable: [{ apikey: keys.publishable.default }],
    user: [keyAndBearer(keys.publishable.default, token)],
    secret: [{ apikey: keys.secret.default }],
    anon: [keyAndBearer(keys.anon)],
    service_role: [keyAndBearer(keys.serviceRole)],
  };
  // The source only suggests names for keys to try. What they achieve is seen like the rest.
  for (
    const [rule, kind, name] of readTextFile(edgeFunction.entrypoint).text
      .matchAll(
        /\b(secret|publishable):(\w+)/g,
      )
  ) {
    if (kind === "secret" || kind === "publishable") {
      callers[rule] = [{ apikey: keys[kind][name] ??= newKey(kind) }];
    }
  }
  const calls = Object.entries(callers).flatMap(([caller, attempts]) =>
    attempts.flatMap((headers) =>
      METHODS.map((method) => ({ caller, method, headers }))
    )
  );
  return runSandboxed(
    edgeFunction,
    environmentOf(keys, "http://127.0.0.1:54321"),
    {
      user: { id, token },
      calls,
    },
  );
}

function summarize(
  slug: string,
  verifyJwt: boolean,
  answers: Answer[],
): Admission {
  const guarded = answers.some(({ caller, status, code }) =>
    caller === "wrong key" && status === 401 && code === "invalid_api_key"
  );
  const callers: Record<string, Outcome> = {};
  for (const [caller, own] of Map.groupBy(answers, (answer) => answer.caller)) {
    const routed = own.filter(({ status }) => status !== 404 && status !== 405);
    const outcomes = routed.map(outcomeOf);
    // With no route at the root, a 404 still shows that a caller got past a guard.
    if (routed.length === 0) callers[caller] = guarded ? "admitted" : "unknown";
    else if (outcomes.includes("admitted")) callers[caller] = "admitted";
    else callers[caller] = outcomes.includes("unknown") ? "unknown" : "refused";
  }
  const onlyKeyless = callers["wrong key"] === "refused" &&
    callers["forged JWT"] === "refused";
  return {
    slug,
    verifyJwt,
    guarded,
    openToAnyone: guarded && onlyKeyless && callers["no key"] === "admitted",
    callers,
  };
}

function outcomeOf({ status, code, didWork }: Answer): Outcome {
  if (status === 401 || status === 403) return "refused";
  const failed = status === 0 || status >= 500;
  return !failed || didWork || code === "internal_error"
    ? "admitted"
    : "unknown";
}
