// The plan of `protect --all` as text, and the questions that a terminal user is asked about it.
import { evidenceOf } from "../callers/advice.ts";
import type { Call } from "../callers/call.ts";
import { flagsOf, type Wanted } from "../callers/rule.ts";
import { messageOf } from "../lib/command.ts";
import type { EdgeFunction } from "../project/mod.ts";
import type { Guarding } from "./guarding.ts";
import { warningsOn } from "./named.ts";
import { parseRule } from "./policy.ts";

/** One numbered line of the plan. */
export interface Entry {
  readonly target: EdgeFunction;
  readonly calls: readonly Call[];
  /** Absent if the function is to be left alone. */
  readonly guarding?: Guarding;
  /** Why it is left alone. */
  readonly reasons: readonly string[];
}

/** Asks a question, and gives null at the end of the input. */
export type Ask = (question: string) => string | null;

const ADMINS = "--claim app_metadata.role=admin";
const CAVEAT =
  `"--allow user" admits every signed-in user and refuses signed-out visitors. No search can tell
whether a function is meant for guests (--allow publishable) or for admins only
(${ADMINS}), so check each such line.`;

/** The functions to guard, then those to leave alone, each with its evidence. */
export function formatPlan(entries: readonly Entry[]): string {
  const block = (heading: string, isGuarded: boolean): string[] => {
    const lines = entries.flatMap((entry, index) =>
      !entry.guarding === isGuarded ? [] : [formatEntry(entry, index)]
    );
    return lines.length > 0 ? [[heading, ...lines].join("\n")] : [];
  };
  const admitsUsers = entries.some(({ guarding }) =>
    guarding?.wanted.rules.includes("user")
  );
  return [
    ...block("To guard:", true),
    ...admitsUsers ? [CAVEAT] : [],
    ...block("To leave alone:", false),
  ].join("\n\n")
    // Names come from the project, and must not be able to steer a terminal.
    .replace(/(?!\n)\p{Cc}/gu, " ");
}

function formatEntry(
  { target, calls, guarding, reasons }: Entry,
  index: number,
): string {
  return [
    `${String(index + 1).padStart(3)}. ${target.slug}${
      guarding ? `  ${flagsOf(guarding.wanted)}` : ""
    }`,
    ...calls.length > 0 ? [`Called by ${evidenceOf(calls)}.`] : [],
    ...reasons,
  ].join("\n").replaceAll("\n", "\n     ");
}

/** The entries as the user has agreed to them, or undefined if they declined. */
export function confirm(
  proposed: readonly Entry[],
  plan: (target: EdgeFunction, wanted: Wanted) => Guarding,
  ask: Ask = prompt,
): Entry[] | undefined {
  const entries = [...proposed];
  for (;;) {
    const count = entries.filter(({ guarding }) => guarding).length;
    const answer = ask(
      `Guard ${count} function${
        count === 1 ? "" : "s"
      }? Answer y, n, or a line's number to change its rule:`,
    )?.trim();
    if (answer === undefined || /^(no?)?$/i.test(answer)) return undefined;
    if (/^y(es)?$/i.test(answer)) return entries;
    const index = entries.findIndex(({ target }, at) =>
      answer === String(at + 1) || answer === target.slug
    );
    if (index < 0) {
      console.log(
        `There is no such line. They go from 1 to ${entries.length}.`,
      );
      continue;
    }
    const { target, calls } = entries[index];
    console.log(
      `Give flags, such as "--allow publishable" or "${ADMINS}", or "skip" to leave it alone.`,
    );
    const rule = ask(`Rule for ${target.slug}:`)?.trim();
    if (rule === undefined) return undefined;
    try {
      if (rule === "skip") {
        entries[index] = { target, calls, reasons: ["You chose so."] };
      } else if (rule) {
        entries[index] = {
          target,
          calls,
          reasons: [],
          guarding: plan(target, parseRule(rule)),
        };
      }
    } catch (error) {
      console.log(
        messageOf(error).split("\n")[0].replace(/^Nothing was changed\. /, ""),
      );
      continue;
    }
    const wanted = entries[index].guarding?.wanted;
    console.log(
      [
        "",
        formatPlan(entries),
        "",
        ...wanted ? warningsOn(target.slug, wanted, calls) : [],
      ].join("\n"),
    );
  }
}
