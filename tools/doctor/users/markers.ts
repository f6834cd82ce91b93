import { soundsLike } from "../words.ts";
import type { Row, Rows } from "./rows.ts";
import { FILES, USERS } from "./ties.ts";
import { isSecret, MARKER, markerOf, numberOf } from "./values.ts";

/** A value that is in one place alone, so that whoever has it has read that place. */
export interface Marker {
  readonly row: Row;
  readonly column: string;
  /** In lower case. */
  readonly text: string;
  readonly kind: "secret" | "address" | "phone" | "number" | "text";
}

/** The markers in a row. Its ids and pointers are none, since links and lists give those away. */
export function markersIn(rows: Rows, row: Row): Marker[] {
  const { table: id, owner, values } = row;
  const table = rows.relation(id);
  const mark = (
    column: string,
    kind: Marker["kind"],
    ...texts: unknown[]
  ): Marker[] =>
    texts.map((text) => ({
      row,
      column,
      kind,
      text: String(text).toLowerCase(),
    }));
  if (id === FILES) {
    const { bucket_id: bucket, name, owner_id } = values;
    return [
      ...mark("name", "text", ...String(name).match(MARKER) ?? []),
      // A signed URL is as good as the bytes.
      ...mark(
        "content",
        "text",
        markerOf(`${owner_id}${bucket}`),
        `/sign/${bucket}/${name}?`,
      ),
    ];
  }
  return table.columns.flatMap(({ name, category, type, default: given }) => {
    const value = values[name];
    if (value === null || rows.ties.pointerAt(id, name)) return [];
    const texts = JSON.stringify(value).toLowerCase().match(MARKER) ?? [];
    // A constant default is no secret, and neither is an enum's label.
    const isMade = texts.length > 0 ||
      String(value).length > 5 && (type === "uuid" || category === "S") &&
        !given?.startsWith("'");
    if (isMade && isSecret(table, name)) {
      return mark(name, "secret", ...texts.length > 0 ? texts : [value]);
    }
    if (soundsLike("address", name) && /^\S+@\S+$/.test(String(value))) {
      return mark(name, "address", value);
    }
    if (soundsLike("phone", name) && /\d{7}$/.test(String(value))) {
      return mark(name, "phone", String(value).slice(-10));
    }
    if (table.key.includes(name) || id === USERS && texts.length === 0) {
      return [];
    }
    return value === numberOf(rows.seedOf(owner, id, name))
      ? mark(name, "number", value)
      : mark(name, "text", ...texts);
  });
}

/** Whether a marker is in some text, which must be in lower case. */
export function isIn(text: string, marker: Marker): boolean {
  return text.includes(marker.text) && (marker.kind !== "number" ||
    new RegExp(`(?<![\\w.-])${marker.text}(?![\\w-])`).test(text));
}
