import { types } from "npm:@electric-sql/pglite@0.4.5";

const asText = (text: string): string => text;

/** JSON has no NaN or Infinity, so Postgres gives those as text. */
function asNumber(text: string): number | string {
  return Number.isFinite(Number(text)) ? Number(text) : text;
}

function asTimestamp(text: string): string {
  return text.replace(/^([\d-]+) /, "$1T").replace(
    /:\d\d[.\d]*[+-]\d\d$/,
    "$&:00",
  );
}

/** Reads values as Postgres's `to_json` would write them, which is what PostgREST answers with. */
export const parsers: Record<number, (text: string) => unknown> = {
  [types.BYTEA]: asText,
  [types.DATE]: asText,
  [types.TIMESTAMP]: asTimestamp,
  [types.TIMESTAMPTZ]: asTimestamp,
  [types.NUMERIC]: asNumber,
  [types.FLOAT4]: asNumber,
  [types.FLOAT8]: asNumber,
};

/** Leaves it to Postgres to judge a value, so that a wrong one gets Postgres's error. */
export function asParameter(value: unknown): string {
  if (value instanceof Date) return value.toISOString();
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** The types for which PGlite's own serializer is stricter than Postgres. */
export const serializers: Record<number, (value: unknown) => string> = Object
  .fromEntries(
    [
      types.BOOL,
      types.BYTEA,
      types.DATE,
      types.TEXT,
      types.TIMESTAMP,
      types.TIMESTAMPTZ,
      types.VARCHAR,
      types.BPCHAR,
    ].map((type) => [type, asParameter]),
  );
