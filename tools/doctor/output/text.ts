import { formatTable } from "../../lib/table.ts";
import { ACCEPTED_FILE } from "../accepted.ts";
import { checkOf } from "../checks/mod.ts";
import type { Deployed } from "../deployed.ts";
import type { Examination } from "../examination.ts";
import { CALLERS } from "../mocks/credentials.ts";
import type { Admission } from "../explore/admission.ts";
import type { Finding } from "../report.ts";
import { STRANGERS } from "../strangers.ts";

const LEGEND = `yes: gets in.  -: is refused.  ?: no call showed which.
The first three callers are strangers, whom the platform stops while verify_jwt is on.
"publishable" and "anon" have the public key, which it lets through.`;

const RULES =
  `Each protect line suggests a rule: "user" admits signed-in users, "secret" your own servers and jobs, and "publishable" anybody with your app.`;

/** The report for a person: the worst first, and the counts last, where the eye lands. */
export function formatText(
  examination: Examination,
  base: string | undefined,
): string {
  const {
    findings,
    warnings,
    unchecked,
    accepted,
    notes,
    functions,
    deployed,
  } = examination;
  const section = (heading: string, body: string[]): string[] =>
    body.length > 0 ? [[heading, ...body].join("\n")] : [];
  const text = [
    ...groups("FINDING", findings),
    ...groups("WARNING", warnings),
    ...section(
      `UNCHECKED  These could not be judged, and do not count as safe (${unchecked.length})`,
      [...Map.groupBy(unchecked, ({ reason }) => reason)].map((
        [reason, alike],
      ) =>
        `\n${
          alike.map(({ subject }) => `  ${subject}\n`).join("")
        }    ${reason}`
      ),
    ),
    ...section(
      `ACCEPTED  As ${ACCEPTED_FILE} says (${accepted.length})\n`,
      accepted.map(({ code, subject, reason }) =>
        `  ${subject} (${code}): ${reason}`
      ),
    ),
    ...section(
      "Who gets into each function's code\n",
      functions.length > 0 ? [admissionTable(functions), "", LEGEND] : [],
    ),
    ...section(
      `Who refuses strangers at ${base}\n`,
      deployed ? [deployedTable(deployed)] : [],
    ),
    ...section("Notes\n", notes.map((note) => `  ${note}`)),
    ...findings.some(({ fix }) => fix.includes("--allow")) ? [RULES] : [],
    ...findings.length > 0
      ? [
        `To accept a finding that is meant, add it to ${ACCEPTED_FILE}:\n  ${
          example(findings[findings.length - 1])
        }`,
      ]
      : [],
    `Findings: ${findings.length}. Unchecked: ${unchecked.length}. Warnings: ${warnings.length}. Accepted: ${accepted.length}.`,
  ].join("\n\n");
  // Names and messages come from the project, and must not be able to steer a terminal.
  return text.replace(/(?!\n)\p{Cc}/gu, " ");
}

/** One block for each code. Subjects with the same problem share its sentence. */
function groups(
  label: string,
  items: readonly Finding[],
): string[] {
  return [...Map.groupBy(items, ({ code }) => code)].map(([code, own]) => {
    const blocks = [...Map.groupBy(own, ({ problem }) => problem)].map((
      [problem, alike],
    ) =>
      [
        ...alike.map(({ subject, location }) =>
          location && !subject.includes(location.file)
            ? `  ${subject}  (${
              [location.file, location.line].filter(Boolean).join(":")
            })`
            : `  ${subject}`
        ),
        `    ${problem}`,
        ...new Set(alike.map(({ fix }) => `    ${fix}`)),
      ].join("\n")
    );
    return [
      `${label}  ${code}: ${checkOf(code)?.title} (${own.length})`,
      ...blocks,
    ].join("\n\n");
  });
}

function example({ code, subject }: Finding): string {
  return `{ "accepted": [{ "code": "${code}", "subject": ${
    JSON.stringify(subject)
  }, "reason": "…" }] }`;
}

function admissionTable(functions: readonly Admission[]): string {
  const marks = { admitted: "yes", refused: "-", unknown: "?" };
  const named = functions.map(({ callers }) =>
    Object.keys(callers).filter((caller) =>
      !CALLERS.includes(caller) && callers[caller] === "admitted"
    ).join(" ")
  );
  return formatTable([
    [
      "Function",
      "verify_jwt",
      ...CALLERS,
      ...named.some(Boolean) ? ["named keys"] : [],
    ],
    ...functions.map(({ slug, verifyJwt, callers }, index) => [
      slug,
      verifyJwt ? "on" : "off",
      ...CALLERS.map((caller) => marks[callers[caller] ?? "unknown"]),
      ...named[index] ? [named[index]] : [],
    ]),
  ]);
}

function deployedTable(deployed: readonly Deployed[]): string {
  return formatTable([
    ["Function", ...STRANGERS],
    ...deployed.map((
      { slug, callers },
    ) => [slug, ...STRANGERS.map((caller) => callers[caller] ?? "not sent")]),
  ]);
}
