import { existsSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import manifest from "../../../deno.json" with { type: "json" };
import { sha256 } from "../../../shared/lib/values.ts";
import type { Project } from "../../project/mod.ts";
import { CHECKS } from "../checks/mod.ts";
import type { Examination } from "../examination.ts";
import type { Location } from "../report.ts";

const UNCHECKED = {
  code: "unchecked",
  title: "Something could not be judged, and does not count as safe",
  severity: 0,
};

/** The report as a SARIF 2.1.0 log. What is accepted is in it, marked as suppressed. */
export function toSarif(
  { findings, warnings, unchecked, accepted }: Examination,
  project: Project,
): object {
  const root = repositoryOf(project.folder);
  const result = (
    level: string,
    { code, subject, location }: {
      code: string;
      subject: string;
      location?: Location;
    },
    text: string,
  ): object => {
    const path = location
      ? join(project.folder, location.file)
      : project.config.path;
    const uri = relative(root, path).split(sep).map(encodeURIComponent).join(
      "/",
    );
    return {
      ruleId: code,
      level,
      message: { text: `${subject}: ${text}` },
      locations: [{
        physicalLocation: {
          artifactLocation: { uri, uriBaseId: "%SRCROOT%" },
          region: { startLine: location?.line ?? 1 },
        },
      }],
      partialFingerprints: {
        "keygateSubject/v1": sha256(`${code} ${subject}`),
      },
    };
  };
  const rules = [...CHECKS, UNCHECKED].map(({ code: id, title, severity }) => ({
    id,
    shortDescription: { text: title },
    properties: {
      "tags": ["security"],
      "security-severity": severity.toFixed(1),
    },
  }));
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [{
      tool: {
        driver: { name: "Keygate doctor", version: manifest.version, rules },
      },
      results: [
        ...findings.map((item) =>
          result("error", item, `${item.problem} ${item.fix}`)
        ),
        ...warnings.map((item) =>
          result("warning", item, `${item.problem} ${item.fix}`)
        ),
        ...unchecked.map((item) =>
          result("note", { ...item, code: "unchecked" }, item.reason)
        ),
        ...accepted.map((item) => ({
          ...result("note", item, item.problem),
          suppressions: [{
            kind: "external",
            status: "accepted",
            justification: item.reason,
          }],
        })),
      ],
    }],
  };
}

/**
 * Code scanning wants paths from the repository's root, which in a monorepo is
 * above the project.
 */
function repositoryOf(folder: string): string {
  for (let at = folder; at !== dirname(at); at = dirname(at)) {
    if (existsSync(join(at, ".git"))) return at;
  }
  return folder;
}
