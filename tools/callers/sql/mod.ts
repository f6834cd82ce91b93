import type { Database } from "../../local/database/mod.ts";
import { mentions, wordsOf } from "../../local/database/statements.ts";
import type { Call, Presented } from "../call.ts";
import { headersIn, heldIn, presentedBy } from "../credentials.ts";
import type { Repository } from "../repository.ts";
import { sqlFix } from "./fix.ts";
import { argument, type HttpCall, httpCallsIn, stepsOf } from "./http_call.ts";
import {
  hasName,
  looseUnits,
  placeOf,
  type Unit,
  unitsInDatabase,
} from "./units.ts";

/** A request, the unit that makes it, and all that goes into its address. */
interface Request {
  readonly unit: Unit;
  readonly call: HttpCall;
  readonly address: string;
}

/** The calls that jobs, triggers and routines make to these functions. */
export async function callsInSql(
  repository: Repository,
  slugs: readonly string[],
  database: Database | undefined,
): Promise<Call[]> {
  // If the catalog cannot be read, the migrations count as they are written.
  const built = database &&
    await unitsInDatabase(database).catch(() => undefined);
  const script = built ? database.script : [];
  const units = [
    ...built ?? [],
    ...looseUnits(repository, new Set(script.map(({ file }) => file)))
      // A dump of the schema repeats what the migrations say, and what they have since undone.
      .filter(({ name }) =>
        !name ||
        !script.some(({ statements }) =>
          statements.some(({ text }) => hasName(text, name))
        )
      ),
  ];
  const routines = new Map(
    units.filter(({ is }) => is === "routine").map((
      { name, text },
    ) => [name.toLowerCase(), text]),
  );
  const named = (text: string, lead: string): string[] =>
    slugs.filter((slug) =>
      text.includes(slug) && new RegExp(`${lead}${slug}(?![\\w-])`).test(text)
    );
  const inAddress = (text: string): string[] =>
    named(text, String.raw`(?:functions/v1/|functions\.supabase\.co/|'/?|%s/)`);

  const requests = units.flatMap((unit) =>
    httpCallsIn(unit.text).map((call): Request => ({
      unit,
      call,
      address: stepsOf(argument(call, "url"), unit.text, routines).join("\n"),
    }))
  );
  // These are told which function to call: by an argument, or by a stored setting.
  const helpers = requests.filter(({ address }) =>
    inAddress(address).length === 0 &&
    !/https?:\/\/(?![^']*(supabase|functions\/v1))|functions\/v1\/\w/.test(
      address,
    )
  );
  const helperFor = (unit: Unit, hops = 2): Request | undefined => {
    const words = wordsOf(unit.text);
    const uses = (other: Unit): boolean =>
      other.name !== "" && mentions(words, other.name);
    return helpers.find((one) => one.unit === unit || uses(one.unit)) ??
      (hops === 0
        ? undefined
        : units.values().filter((other) =>
          other.is === "routine" && other !== unit && uses(other)
        )
          .map((other) => helperFor(other, hops - 1)).find(Boolean));
  };

  const statements = script.flatMap(({ statements }) => statements);
  return units.flatMap((unit) => {
    const own = requests.filter((request) => request.unit === unit);
    const direct = own.flatMap((request) =>
      inAddress(request.address).map((slug) => ({ slug, request }))
    );
    const stored = named(unit.text, "functions/v1/");
    const handed = inAddress(unit.text).filter((slug) =>
      !direct.some((one) => one.slug === slug)
    )
      .flatMap((slug) => {
        // A whole address that is stored goes to a routine that adds no path of its own.
        const reader = own[0] ??
          helpers.find(({ address }) => !address.includes("functions/v1"));
        const request = helperFor(unit) ??
          (stored.includes(slug) ? reader : undefined);
        return request || stored.includes(slug) ? [{ slug, request }] : [];
      });
    return [...direct, ...handed].map(({ slug, request }): Call => ({
      slug,
      kind: "sql",
      location: placeOf(unit, slug, statements),
      unattended: true,
      ...request ? presentedIn(request, routines) : { sends: "unknown" },
      sqlFix: request && sqlFix(request.unit, request.call),
    }));
  });
}

function presentedIn(
  { unit, call }: Request,
  routines: ReadonlyMap<string, string>,
): Presented {
  const written = argument(call, "headers");
  const steps = stepsOf(written, unit.text, routines);
  const held = (value: string): ReturnType<typeof heldIn> => {
    const found = stepsOf(
      value,
      `${unit.text};${steps.slice(1).join(";")}`,
      routines,
    ).map(heldIn);
    // What a variable is given says more than its name.
    return found.findLast((one) => one?.isNewKey) ?? found.find(Boolean);
  };
  const headers = steps.flatMap((step) =>
    headersIn(step).map(({ name, start, end }) => {
      const value = step.slice(start, end);
      // A value may begin inside a quoted JSON text, and `format` takes its values last.
      const whole = value.includes("%")
        ? step.slice(end).replaceAll("'", " ")
        : value.replace(/^[^']*Bearer '/i, "");
      return {
        name,
        ...held(value) ?? held(whole) ?? { is: "unknown" as const },
      };
    })
  );
  const isHidden = headers.length === 0 && written !== "" &&
    !/content-type|'\{\}'/i.test(steps.join());
  const presented = isHidden
    ? { sends: "unknown" as const }
    : presentedBy(headers);
  // A trigger that passes on the request's own header acts for the user who wrote the row.
  return presented.sends === "relayed" ? { sends: "user" } : presented;
}
