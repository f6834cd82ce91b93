import { messageOf } from "../../lib/command.ts";
import { readTextFile } from "../../lib/files.ts";
import type { Project } from "../../project/mod.ts";
import { isSqlFile, shownPath, sqlPaths } from "./settings.ts";
import {
  mentions,
  splitStatements,
  type Statement,
  wordsOf,
} from "./statements.ts";

/** One of a project's SQL files. */
export interface SqlFile {
  readonly file: string;
  readonly role: "roles" | "migration" | "schema" | "seed";
  readonly statements: readonly Statement[];
}

/** Reads all the SQL that makes a project's database, in the order in which it runs. */
export function readScript(project: Project, seed: boolean): SqlFile[] {
  const paths = sqlPaths(project);
  const read = (role: SqlFile["role"], paths: readonly string[]): SqlFile[] =>
    paths.map((path) => {
      const file = shownPath(project, path);
      return { file, role, statements: readStatements(file, path) };
    });
  const migrations = read("migration", paths.migrations);
  return [
    ...read("roles", paths.roles),
    ...migrations,
    ...notYetMigrated(read("schema", paths.schemas), migrations),
    ...read("seed", seed ? paths.seeds : []),
  ];
}

function readStatements(file: string, path: string): Statement[] {
  try {
    if (!isSqlFile(path)) throw new Error("it is no SQL file");
    return splitStatements(file, readTextFile(path).text);
  } catch (error) {
    return [{ file, line: 1, text: "", fault: messageOf(error) }];
  }
}

/**
 * Migrations are made from declarative schemas, and only they are deployed. So beside migrations,
 * a schema adds just the objects of which no migration speaks, and the statements that name those.
 */
function notYetMigrated(schemas: SqlFile[], migrations: SqlFile[]): SqlFile[] {
  const migrated = wordsOf(textOf(migrations));
  if (migrated.size === 0) return schemas;
  const added = schemas.flatMap(({ statements }) => statements)
    .flatMap(({ creates }) =>
      creates && creates.kind !== "policy" ? [creates.name] : []
    )
    .filter((name) => !mentions(migrated, name));
  const isNew = ({ text, creates }: Statement): boolean => {
    if (creates) return added.includes(creates.table ?? creates.name);
    const words = wordsOf(text);
    return added.some((name) => mentions(words, name));
  };
  return schemas
    .map((file) => ({ ...file, statements: file.statements.filter(isNew) }))
    .filter(({ statements }) => statements.length > 0);
}

/** The statements of some files as one text. */
export function textOf(files: readonly SqlFile[]): string {
  return files.flatMap(({ statements }) => statements.map(({ text }) => text))
    .join("\n");
}

/** The extensions that some files create. */
export function createdExtensions(files: readonly SqlFile[]): Set<string> {
  return new Set(
    files.flatMap(({ statements }) => statements)
      .flatMap(({ creates }) =>
        creates?.kind === "extension" ? [creates.name] : []
      ),
  );
}
