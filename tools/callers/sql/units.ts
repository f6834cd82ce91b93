// The SQL that may call a function: what is in the built database, and what could not get there.
import type { Database } from "../../local/database/mod.ts";
import {
  splitStatements,
  type Statement,
} from "../../local/database/statements.ts";
import { lineAt, type Place } from "../call.ts";
import type { Repository } from "../repository.ts";

/** A job's command, a trigger's arguments, a routine's body or a statement. */
export type Unit =
  & {
    readonly name: string;
    /** Without comments. */
    readonly text: string;
  }
  & (
    | { readonly is: "job"; readonly schedule: string }
    | { readonly is: "trigger" }
    | { readonly is: "routine"; readonly isIdle: boolean }
    | { readonly is: "statement"; readonly source: Statement }
  );

const OWN_SCHEMA =
  "nspname !~ '^(pg_|information_schema$|extensions$|net$|cron$|vault$|pgmq$|supabase_functions$|keygate_local$)'";
const ROUTINES = `
  select 'routine' as is, proname as name,
    coalesce(pg_get_function_sqlbody(p.oid), prosrc) as text,
    prorettype = 'trigger'::regtype
      and not exists (select from pg_trigger where tgfoid = p.oid and tgenabled <> 'D') as "isIdle"
  from pg_proc p join pg_namespace n on n.oid = pronamespace
  where ${OWN_SCHEMA} and prolang in (select oid from pg_language where lanname not in ('c', 'internal'))
    and not exists (select from pg_depend where objid = p.oid and deptype = 'e')`;
const TRIGGERS = `
  select 'trigger' as is, tgname as name, pg_get_triggerdef(oid) as text
  from pg_trigger where not tgisinternal and tgnargs > 0 and tgenabled <> 'D'`;
const JOBS = `
  select 'job' as is, coalesce(jobname, '') as name, command as text, schedule
  from cron.job where active order by jobid`;
/** These leave something behind that lives on, if they ran. */
const LASTING =
  /\bcron\s*\.\s*schedule|\bcreate\s+(or\s+replace\s+)?(trigger|function|procedure)\b/i;

/** A job or a trigger that a later migration drops is not among them. */
export async function unitsInDatabase(database: Database): Promise<Unit[]> {
  const rows = async <Row>(sql: string): Promise<Row[]> =>
    (await database.postgres.query<Row>(sql)).rows;
  const [{ hasCron }] = await rows<{ hasCron: boolean }>(
    `select to_regclass('cron.job') is not null as "hasCron"`,
  );
  const built = [
    ...await rows<Unit>(ROUTINES),
    ...await rows<Unit>(TRIGGERS),
    ...hasCron ? await rows<Unit>(JOBS) : [],
  ]
    .map((unit) => ({ ...unit, text: withoutComments(unit.text) }));

  const statements = database.script.flatMap(({ statements }) => statements);
  const failed = new Set(database.skipped.map(({ source }) => source));
  // A block often makes its job only where a secret exists, which is in production and not here.
  const unbuilt = statements.filter((source, index) => {
    const { text, kind } = source;
    if (!failed.has(source) && kind !== "DoStmt" || !LASTING.test(text)) {
      return false;
    }
    const name = nameIn(source);
    const isUndone = statements.slice(index + 1).some((later) =>
      hasName(later.text, name) &&
      /\bunschedule\b|\bdrop\s+(trigger|function)\b|\balter_job\b/i.test(
        later.text,
      )
    );
    return !name ||
      !isUndone &&
        (failed.has(source) || !built.some((unit) => unit.name === name));
  });
  // A routine may read the address from a table, the vault or a setting.
  const stored = statements.filter(({ kind, text }) =>
    !LASTING.test(text) && text.includes("functions/v1/") &&
    (/^(Insert|Update|AlterDatabaseSet|AlterRoleSet)Stmt$/.test(kind ?? "") ||
      text.includes("create_secret"))
  );
  // A trigger that could not be made here leaves its routine idle.
  const isAwaited = (name: string): boolean =>
    unbuilt.some(({ text }) => hasName(text, name));
  return [
    ...built.filter((unit) =>
      unit.is !== "routine" || !unit.isIdle || isAwaited(unit.name)
    ),
    ...[...unbuilt, ...stored].map(unitOf),
  ];
}

/** The statements in SQL files that are no migrations, such as those that are run by hand. */
export function looseUnits(
  repository: Repository,
  scripted: ReadonlySet<string>,
): Unit[] {
  return repository.paths.filter((path) => path.endsWith(".sql")).flatMap(
    (path) => {
      const [file, text] = [repository.nameOf(path), repository.read(path)];
      const isSpent = scripted.has(file) ||
        /archive|backup|rollback|migrations?[_-]old|^supabase\/schemas\//i.test(
          file,
        );
      return isSpent || !/\bhttp(_\w+)?"?\s*\(|cron\.schedule/i.test(text)
        ? []
        : splitStatements(file, text).filter(({ text }) => LASTING.test(text))
          .map(unitOf);
    },
  );
}

/** The line of the last statement that made a unit, and names the function. */
export function placeOf(
  unit: Unit,
  slug: string,
  statements: readonly Statement[],
): Place {
  const naming = statements.filter(({ text }) => text.includes(slug));
  const source = unit.is === "statement"
    ? unit.source
    : naming.findLast(({ text }) =>
      hasName(text, unit.name) && LASTING.test(text)
    ) ?? naming.at(-1);
  if (!source) return { file: "supabase/migrations", line: 1 };
  const text = withoutComments(source.text);
  const at = [`/${slug}`, `'${slug}'`].map((written) => text.indexOf(written))
    .find((at) => at >= 0);
  return { file: source.file, line: source.line + lineAt(text, at ?? 0) - 1 };
}

/** Whether some SQL has a name as a whole, and not as a part of a longer one. */
export function hasName(sql: string, name: string): boolean {
  return sql.includes(name) &&
    new RegExp(`(?<![\\w-])${name.replace(/\W/g, "\\$&")}(?![\\w-])`).test(sql);
}

function unitOf(source: Statement): Unit {
  return {
    is: "statement",
    name: nameIn(source),
    text: withoutComments(source.text),
    source,
  };
}

/** The name of the routine, job or trigger that a statement makes. */
function nameIn({ creates, text }: Statement): string {
  const [, job, trigger] =
    /\bcron\s*\.\s*schedule\s*\(\s*(?:job_name\s*(?::=|=>)\s*)?'([^']+)'|\btrigger\s+"?([\w-]+)/i
      .exec(text) ?? [];
  return creates?.name ?? job ?? trigger ?? "";
}

/** Lines keep their numbers. Quotes of dollars are looked into, since they hold more SQL. */
function withoutComments(sql: string): string {
  return sql.replace(
    /'[^']*'|--.*|\/\*[^]*?\*\//g,
    (token) => token.startsWith("'") ? token : token.replace(/[^\n]/g, ""),
  );
}
