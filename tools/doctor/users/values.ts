import { createECDH } from "node:crypto";
import RandExp from "npm:randexp@0.7.0";
import { sha256 } from "../../../shared/lib/values.ts";
import { readCondition } from "../../source/sql.ts";
import { hasPhrase, soundsLike } from "../words.ts";
import type { Column, Kind, Relation, Schema } from "./schema.ts";

/** What a marker looks like in any text. */
export const MARKER = /kg[\da-f]{10}/g;

/** The marker that stands for this text. */
export function markerOf(seed: string): string {
  return `kg${sha256(seed).slice(0, 10)}`;
}

/** A number of six digits, which is a marker too. */
export function numberOf(seed: string): number {
  return 100_000 + parseInt(sha256(seed).slice(0, 8), 16) % 900_000;
}

/** Whether a column holds what opens something, by its name. */
export function isSecret({ name: table }: Relation, name: string): boolean {
  return soundsLike("secretColumn", name) ||
    name === "code" && soundsLike("tableOfSecrets", table) ||
    name === "state" && hasPhrase(table, "*auth*");
}

/** Whether the database draws a column's value, so that nobody can guess it. */
export function isRandom({ default: given }: Column): boolean {
  return /random|uuid/.test(given ?? "");
}

/** Those constants that a type takes, the plainest first. */
export function typed(kind: Kind, constants: readonly string[]): unknown[] {
  if (kind.category === "B") return [false, true];
  const texts = constants.flatMap((text) =>
    kind.list && /^\{.*\}$/.test(text) ? text.match(/[^{}",]+/g) ?? [] : text
  ).map((text) => text.replaceAll("%", "")).filter(Boolean);
  if (kind.category === "N") {
    return [...new Set(texts.map(Number).filter(Number.isFinite))];
  }
  const rank = (text: string): number =>
    Number(soundsLike("privileged", text) || soundsLike("ended", text));
  return [...new Set(kind.category === "S" ? texts : kind.labels)]
    .sort((a, b) => rank(a) - rank(b));
}

/** The constants in a column's checks: those that it is compared with, and all. */
function checked(
  { names }: Schema,
  { id, constraints }: Relation,
  { name }: Column,
): { compared: string[]; all: string[] } {
  const own = constraints.flatMap(({ condition, columns, kind }) =>
    condition && columns.includes(name)
      // A domain's check calls the column VALUE.
      ? readCondition(
        kind === "d" ? condition.replaceAll("VALUE", `"${name}"`) : condition,
        id,
        names,
      )
      : []
  );
  const constants = (terms: string[]): string[] =>
    terms.flatMap((term) => /^constant:(.*)/s.exec(term)?.[1] ?? []);
  return {
    compared: constants(
      own.flatMap(({ links }) => links)
        .filter((link) => link.includes(`column:${id}.${name}`)).flat(),
    ),
    all: constants(own.flatMap(({ terms }) => [...terms])),
  };
}

/** An enum's labels, and what checks, policies and routines compare a column with. */
export function constantsFor(
  schema: Schema,
  table: Relation,
  column: Column,
): unknown[] {
  return typed(column, [
    ...checked(schema, table, column).compared,
    ...schema.meets(`column:${table.id}.${column.name}`, "constant"),
  ]);
}

const DAY = 86_400_000;

/** Values of a type, the likeliest to suit the name first. Those made from `seed` are markers. */
export function samples(kind: Kind, seed: string, modifier = -1): unknown[] {
  const { name, type, category, labels } = kind;
  const [marker, hash] = [markerOf(seed), sha256(seed)];
  const later = soundsLike("future", name);
  if (category === "E") return typed(kind, labels);
  if (category === "B") {
    return soundsLike("live", name) ? [true, false] : [false, true];
  }
  if (type === "uuid") {
    return [
      hash.replace(/(.{8})(.{4})(...)(...)(.{12}).*/, "$1-$2-4$3-8$4-$5"),
    ];
  }
  if (type.startsWith("json")) return [{ note: marker }, [marker], {}, []];
  if (/^time(tz)?$/.test(type)) return later ? ["17:00", "9:00"] : ["9:00"];
  if (category === "D") {
    const today = Math.floor(Date.now() / DAY);
    return (later ? [30, 1, -1] : [-1, 1, 30, -9000]).map((days) =>
      new Date((today + days) * DAY).toISOString()
    );
  }
  if (category === "N") {
    const digits = type === "numeric" && modifier > 0
      ? (modifier >> 16) - (modifier & 0xffff)
      : type === "int2"
      ? 4
      : 9;
    const marks = digits > 5 && !soundsLike("tally", name);
    return [...marks ? [numberOf(seed)] : [], ...digits > 0 ? [1] : [], 0];
  }
  if (category !== "S") {
    const sample = {
      vector: `[${Array(Math.max(modifier + 4, 1)).fill(1)}]`,
      geometry: "POINT(0 0)",
      geography: "POINT(0 0)",
      point: "(0,0)",
      hstore: `note=>${marker}`,
    }[type] ?? { T: "1 day", I: "192.0.2.1", R: "empty" }[category];
    return sample
      ? [sample]
      : ["bytea", "ltree", "tsvector"].includes(type)
      ? [marker]
      : [];
  }
  const [address, link] = [
    `${marker}@example.com`,
    `https://example.com/${marker}`,
  ];
  const phone = `+1202${numberOf(seed)}0`;
  return [
    ...soundsLike("address", name) ? [address] : [],
    ...soundsLike("phone", name) ? [phone] : [],
    ...hasPhrase(name, "url|endpoint$") ? [link] : [],
    // Web Push encrypts to these two, so they must be of the right form.
    ...hasPhrase(name, "p256dh")
      ? [createECDH("prime256v1").generateKeys("base64url")]
      : [],
    ...hasPhrase(name, "^auth$, ^auth key|secret$, ^keys auth$")
      ? [marker.padEnd(22, "A")]
      : [],
    ...[marker, marker.toUpperCase(), address, link, phone],
  ].map((text) => modifier > 0 ? text.slice(0, modifier) : text);
}

/**
 * What to try in a column, in order. `undefined` leaves it to its default. A row stays live, and a
 * `plain` one keeps every default and has no large number, as the caller's must.
 */
export function candidates(
  schema: Schema,
  table: Relation,
  column: Column,
  { seed, plain }: { seed: string; plain: boolean },
): unknown[] {
  const { name, category, type, required, modifier } = column;
  const { compared, all } = checked(schema, table, column);
  const made = samples(column, seed, modifier).filter((value) =>
    !plain || value !== numberOf(seed)
  );
  const numbers = all.map(Number).filter(Number.isFinite);
  const fitted = category === "N"
    ? numbers.flatMap((number) => [number, number + 1, number - 1, number / 2])
    : category === "S"
    ? all.flatMap((text) => fitting(text, seed))
    : type.startsWith("json")
    ? [Object.fromEntries(all.map((key) => [key, markerOf(seed)]))]
    : [];
  const listed = category === "S" ? typed(column, compared) : [];
  const isBlank = /^\(?(0(\.0+)?\)?|'(|\{\}|\[\]|0)'|NULL|ARRAY\[\])(::|$)/
    .test(column.default ?? "");
  const keepsDefault = column.default !== null &&
    (plain || !isBlank || listed.length > 0 || made[0] === 1);
  const staysNull = !required && (soundsLike("ended", name) ||
    category === "D" && type !== "date" && !soundsLike("future", name) ||
    plain && ["E", "N", "B"].includes(category));
  const first = keepsDefault || staysNull ? [undefined] : [];
  const values = [
    ...first,
    ...listed,
    ...made,
    ...fitted,
    ...column.list ? [made] : [],
  ];
  // Null is tried early, since a check of several columns often wants one of them empty.
  const isShared = table.constraints.some(({ kind, columns }) =>
    kind === "c" && columns.length > 1 && columns.includes(name)
  );
  if (!required) values.splice(isShared ? 1 : values.length, 0, null);
  return [...new Set([...values, undefined])];
}

/** Texts that may meet a check in which this constant is a length or a pattern. */
function fitting(constant: string, seed: string): string[] {
  const marker = markerOf(seed);
  if (/^\d{1,4}$/.test(constant)) {
    const length = Number(constant);
    const text = marker.padEnd(length, "a").slice(0, length);
    return [text, text.toUpperCase(), `${text}a`];
  }
  try {
    const pattern = new RandExp(
      constant.replace(
        /\[:(\w+):\]/g,
        (_, name) =>
          name === "digit" ? "0-9" : name === "upper" ? "A-Z" : "a-z",
      ),
    );
    let draws = 0;
    pattern.max = 8;
    pattern.randInt = (from, to) =>
      from + numberOf(seed + draws++) % (to - from + 1);
    return [pattern.gen(), constant.replaceAll("%", marker)];
  } catch {
    return [];
  }
}
