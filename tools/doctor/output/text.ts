import { formatTable } from "../../lib/table.ts";
import { ACCEPTED_FILE } from "../accepted.ts";
import { checkOf } from "../checks/mod.ts";
import type { Deployed } from "../deployed.ts";
import type { Examination } from "../examination.ts";
import { CALLERS, isStranger } from "../mocks/credentials.ts";
import type { Admission } from "../explore/admission.ts";
import type { Finding, Location, Unchecked } from "../report.ts";
import { STRANGERS } from "../strangers.ts";

/** The most lines that a report has, beside a row of the table for each function. */
const MAX_LINES = 180;

const LEGEND = [
  "yes: gets in.  -: is stopped, by the function or by verify_jwt.  ?: no call showed which.",
  'The first three callers are strangers. "publishable" and "anon" have the public key, which verify_jwt lets through.',
];

/** Lines that are shown together or not at all. */
type Block = string[];
type Item = Finding & { readonly label: string };

/**
 * The report for a person: the worst subject first, and the counts last, where the eye lands.
 * Unless `all` is set, what does not fit is counted and not shown.
 */
export function formatText(
  examination: Examination,
  { base, all = false }: { base?: string; all?: boolean } = {},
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
  const section = (
    heading: string,
    blocks: Block[],
    room = Infinity,
  ): Block => {
    const shown = fitting(blocks, all ? Infinity : room);
    const more = blocks.length - shown.length;
    return blocks.length === 0 ? [] : [
      heading,
      ...shown.flat(),
      ...more > 0 ? [`  And ${more} more, which --all shows.`] : [],
      "",
    ];
  };
  const isLegacy = ({ code }: Finding): boolean => code === "legacy_key_only";
  const isOnLegacy = (note: string): boolean =>
    note.startsWith("With legacy keys off,");
  const legacy = [
    ...notes.filter(isOnLegacy).map((note) => [`  ${note}`]),
    ...warnings.filter(isLegacy).map((
      { subject, code, problem, fix },
    ) => [`  ${subject} (${code}): ${problem}`, ...indented(fix)]),
  ];
  const { skipped = [], unjudged = [] } = Object.groupBy(
    unchecked,
    ({ cause, subject, location }) =>
      cause && subject === location?.file ? "skipped" : "unjudged",
  );
  const last = findings.at(-1);
  const rest = [
    ...section(
      `UNCHECKED  These could not be judged, and do not count as safe (${unjudged.length})`,
      [...Map.groupBy(unjudged, ({ cause, reason }) => !all && cause || reason)]
        .map(([reason, alike]) => [
          `  ${some(alike.map(({ subject }) => subject), all ? Infinity : 15)}`,
          ...indented(alike.length === 1 ? alike[0].reason : reason),
        ]),
      32,
    ),
    ...section(
      `UNCHECKED  These statements did not run, so what they change is not judged (${skipped.length})`,
      skippedBlocks(skipped, all),
      7,
    ),
    ...section(
      `ACCEPTED  As ${ACCEPTED_FILE} says (${accepted.length})`,
      accepted.map(({ code, subject, reason }) =>
        indented(`${subject} (${code}): ${reason}`, 2)
      ),
      5,
    ),
    ...section(
      "What breaks if you switch legacy keys off today",
      legacy.length > 0 || functions.length === 0
        ? legacy
        : [["  No function, and no call to one, was seen to need them."]],
      10,
    ),
    ...section(
      "Who gets into each function",
      functions.length > 0 ? [[...admissionTable(functions), ...LEGEND]] : [],
    ),
    ...section(
      `Who refuses strangers at ${base}`,
      deployed ? [deployedTable(deployed)] : [],
    ),
    ...section(
      "Notes",
      notes.filter((note) => !isOnLegacy(note)).map((note) =>
        indented(note, 2)
      ),
      6,
    ),
    ...last
      ? [
        `To accept a finding that is meant, add it to ${ACCEPTED_FILE}:`,
        `  { "accepted": [{ "code": "${last.code}", "subject": ${
          JSON.stringify(last.subject)
        }, "reason": "…" }] }`,
        "",
      ]
      : [],
    `Findings: ${findings.length}. Unchecked: ${unchecked.length}. Warnings: ${warnings.length}. Accepted: ${accepted.length}.`,
  ];
  const items = [
    ...findings.map((item) => ({ ...item, label: "FINDING" })),
    ...warnings.filter((item) => !isLegacy(item)).map((item) => ({
      ...item,
      label: "WARNING",
    })),
  ];
  const room = all ? Infinity : MAX_LINES + functions.length - rest.length;
  // Names and messages come from the project, and must not be able to steer a terminal.
  return [...bySubject(items, room), ...rest].map((line) =>
    line.replace(/\p{Cc}/gu, " ")
  ).join("\n");
}

/** Each subject with all that was found of it. Those for which there is no room are named by code. */
function bySubject(items: readonly Item[], room: number): Block {
  const weight = (own: Item[]): number =>
    (own[0].label === "FINDING" ? 1000 : 0) +
    10 * (checkOf(own[0].code)?.severity ?? 0) + own.length / 100;
  const subjects = [...Map.groupBy(items, ({ subject }) => subject).values()]
    .sort((a, b) => weight(b) - weight(a));
  const blocks = subjects.map((own) => {
    const [{ subject, location }] = own;
    return [
      location && !subject.includes(location.file)
        ? `${subject}  (${placeOf(location)})`
        : subject,
      ...own.flatMap(({ label, code, problem, fix }, index) => [
        `  ${label} ${code}: ${problem}`,
        ...own.slice(index + 1).some((later) => later.fix === fix)
          ? []
          : indented(fix),
      ]),
      "",
    ];
  });
  if (blocks.flat().length <= room) return blocks.flat();
  const kindOf = ({ label, code }: Item): string => `${label} ${code}`;
  // One kind of finding must not crowd out all the others.
  const alike = Map.groupBy(subjects, ([worst]) => kindOf(worst));
  const isLate = (at: number): number =>
    Number(alike.get(kindOf(subjects[at][0]))?.slice(8).includes(subjects[at]));
  const chosen = fitting(
    [...blocks.keys()].sort((a, b) => isLate(a) - isLate(b)).map((at) =>
      blocks[at]
    ),
    room - new Set(items.map(kindOf)).size - 2,
  );
  const shown = blocks.filter((block) => chosen.includes(block));
  const left = subjects.filter((_, at) => !chosen.includes(blocks[at])).flat();
  return [
    ...shown.flat(),
    `There are ${left.length} more, which --all and --json show in full:`,
    ...[...Map.groupBy(left, kindOf)].map(([kind, alike]) =>
      `  ${kind} (${alike.length}): ${
        some(alike.map(({ subject }) => subject), 5)
      }`
    ),
    "",
  ];
}

/** A line for each kind of error, with the names that it was most often about. */
function skippedBlocks(skipped: readonly Unchecked[], all: boolean): Block[] {
  const NAME = /"[^"]*"|(?<=^(?:function|column) )\S+(?:\(.*\))?/g;
  const kinds = Map.groupBy(
    skipped,
    ({ cause = "" }) => cause.replace(NAME, "…"),
  );
  const commonFirst = <One>(groups: Map<string, One[]>): [string, One[]][] =>
    [...groups].sort(([, a], [, b]) => b.length - a.length);
  return [
    ...skipped.some(({ cause }) => cause?.includes("does not exist"))
      ? [[
        "  What no migration makes was most often made in the dashboard. `supabase db pull` writes a migration for it.",
      ]]
      : [],
    ...commonFirst(kinds).map(([kind, alike]) => {
      const causes = commonFirst(Map.groupBy(alike, ({ cause = "" }) => cause));
      const names = causes.map(([cause]) =>
        cause.match(NAME)?.join(" of ") ?? ""
      );
      const [{ location, subject }] = alike;
      return [
        `  ${alike.length} × ${
          causes.length > 1 ? `${kind}: ${some(names, 5)}` : causes[0][0]
        }  (${alike.length > 1 ? "first at " : ""}${
          location ? placeOf(location) : subject
        })`,
        ...all
          ? alike.map(({ subject, reason }) => `    ${subject}: ${reason}`)
          : [],
      ];
    }),
  ];
}

/** The first blocks, as many as have room. */
function fitting(blocks: readonly Block[], room: number): Block[] {
  return blocks.filter(({ length }) => (room -= length) >= 0);
}

function indented(text: string, spaces = 4): Block {
  return text.split("\n").map((line) => " ".repeat(spaces) + line);
}

function some(names: readonly string[], most: number): string {
  const more = names.length - most;
  return names.slice(0, most).join(", ") +
    (more > 0 ? ` and ${more} more` : "");
}

function placeOf({ file, line }: Location): string {
  return line ? `${file}:${line}` : file;
}

function admissionTable(functions: readonly Admission[]): Block {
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
      ...CALLERS.map((caller) =>
        marks[
          verifyJwt && isStranger(caller)
            ? "refused"
            : callers[caller] ?? "unknown"
        ]
      ),
      ...named[index] ? [named[index]] : [],
    ]),
  ]).split("\n");
}

function deployedTable(deployed: readonly Deployed[]): Block {
  return formatTable([
    ["Function", ...STRANGERS],
    ...deployed.map((
      { slug, callers },
    ) => [slug, ...STRANGERS.map((caller) => callers[caller] ?? "not sent")]),
  ]).split("\n");
}
