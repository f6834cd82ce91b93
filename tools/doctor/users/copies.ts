// A call need not answer with the other user's data. It may leave a copy where its caller can fetch it.
import { Buffer } from "node:buffer";
import { isIn, type Marker } from "./markers.ts";
import { type As, type Reach, rowsIn } from "./reach.ts";
import { FILES } from "./ties.ts";
import {
  type Change,
  literal,
  type Step,
  type StepResult,
  type Values,
} from "./trials.ts";
import { unpacked } from "./unpack.ts";

const MAX_FILES = 10;

/**
 * What a call wrote and its caller can read, as text: rows that got a `hidden` marker, and the
 * contents of files. `left` may hold a link to a file. `run` takes steps where the call was made.
 */
export async function copiesIn(
  reach: Reach,
  changes: readonly Change[],
  { as, left, hidden }: { as: As; left: string; hidden: readonly Marker[] },
  run: (steps: Step[]) => Promise<StepResult[]>,
): Promise<string> {
  const { rows } = reach;
  const written = changes.filter(({ table, before = {}, after }) => {
    if (!after || table === FILES) return after;
    const [was, is] = [before, after].map((values) =>
      JSON.stringify(values).toLowerCase()
    );
    // An order or a message is there to tell each of its two users about the other.
    return !(rows.mentions("caller", after) && rows.mentions("other", after)) &&
      hidden.some((marker) => isIn(is, marker) && !isIn(was, marker));
  });
  const tables = [...new Set(written.map(({ table }) => table))];
  if (tables.length === 0) return "";
  const files = written.filter(({ table }) => table === FILES)
    .flatMap(({ after }) => after ? [after] : []).slice(0, MAX_FILES);
  const outcomes = await run([
    ...tables.map((table) => reach.reading(rows.relation(table), as)),
    ...files.map(({ id }): Step => ({
      sql:
        `select to_jsonb(encode(content, 'hex')) from keygate_local.files where id = ${
          literal(id)
        }`,
      gives: true,
    })),
  ]);
  const readIn = (table: string): Values[] =>
    rowsIn(outcomes[tables.indexOf(table)]);
  const ownRows = tables.filter((table) => table !== FILES).flatMap(readIn);
  const contents = files.flatMap(({ id, bucket_id, name }, at) =>
    readIn(FILES).some((file) => file.id === id) ||
      left.includes(`/sign/${bucket_id}/${encodeURI(String(name))}?`) ||
      rows.schema.buckets.some((one) => one.public && one.id === bucket_id)
      ? Buffer.from(String(outcomes[tables.length + at].value), "hex")
        .toString()
      : []
  );
  return [JSON.stringify(ownRows), ...contents.map(unpacked)].join(" ");
}
