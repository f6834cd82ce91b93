import { existsSync } from "node:fs";
import { createTwoFilesPatch, FILE_HEADERS_ONLY } from "npm:diff@9.0.0";
import {
  applyChanges,
  type Change,
  describeChange,
  nameIn,
} from "../add/changes.ts";
import { planVerifyJwtOff } from "../add/config_edit.ts";
import { type Copy, planModule, readCopy } from "../add/module.ts";
import {
  deployCommands,
  effectsOn,
  printNextSteps,
  remotesThatVerify,
} from "../add/next_steps.ts";
import { comparedToOwn, VERSION } from "../add/receipt.ts";
import { runCommand, UserError } from "../lib/command.ts";
import { section } from "../project/config.ts";
import { decodeText, readTextFile } from "../lib/files.ts";
import { findProject } from "../project/find.ts";
import type { Project } from "../project/mod.ts";
import { planGuard } from "../protect/plan.ts";
import { readFlags } from "../protect/policy.ts";

const help = `
Usage: keygate protect [project folder] --function <slug> --allow <rule> [options]

Wraps the handler of a function that you already have in guard, copies the module if need be, and
then sets verify_jwt = false for that function. What it cannot wrap safely, it leaves untouched.

  --function <slug>          The function to guard
  --allow <rule>             Who may call: user, publishable, secret, anyone, publishable:NAME or
                             secret:NAME. Repeat it to admit several
  --webhook <scheme>         Admit a sender's signed deliveries: stripe, github, standard and so on
  --secret-env <NAME>        The variable that will hold the webhook's secret
  --verify-token-env <NAME>  For meta, the variable that will hold the handshake's token
  --dry-run                  Show the diff and change nothing`;

const options = {
  function: { type: "string" },
  allow: { type: "string", multiple: true },
  webhook: { type: "string" },
  "secret-env": { type: "string" },
  "verify-token-env": { type: "string" },
  "dry-run": { type: "boolean" },
} as const;

await runCommand(
  { help, options, maxPositionals: 1 },
  ({ values, positionals: [folder] }) => {
    const project = findProject(folder);
    const target = project.functions.find(({ slug }) =>
      slug === values.function
    );
    if (!target) {
      const slugs = project.functions.map(({ slug }) => slug).join(", ");
      throw new UserError(
        `Name one of the project's functions with --function. It has ${
          slugs || "none"
        }.`,
      );
    }
    const { slug, entrypoint } = target;
    const wanted = readFlags(values);
    const copy = readCopy(project);
    const guarding = planGuard(project, target, copy.home, wanted);
    const module = planMissing(copy, wanted.webhook ? ["webhooks"] : []);
    // The config comes last: verify_jwt must never be off before the guard is there.
    const edits = [
      ...guarding.changes,
      ...planVerifyJwtOff(project, slug, entrypoint),
    ];
    if (module.length + edits.length === 0) {
      console.log(
        `The function ${slug} is guarded already. Nothing was changed.`,
      );
      return 0;
    }
    const { stale, notes } = effectsOn(project, copy.home, module);
    const lines = [
      ...module.length > 0
        ? [`copy Keygate ${VERSION} to ${nameIn(project.folder, copy.home)}/`]
        : [],
      ...edits.map((change) =>
        (values["dry-run"] ? diffOf : describeChange)(project.folder, change)
      ),
    ];
    if (!values["dry-run"]) applyChanges([...module, ...edits]);

    console.log(lines.join("\n"));
    const variables = [wanted.webhook?.secret, wanted.webhook?.verifyToken]
      .filter(Boolean);
    printNextSteps(project, [
      ...guarding.notes,
      ...wanted.rules.includes("user") ? providerNotes(project) : [],
      ...notes,
      ...remotesThatVerify(project, slug).map((name) =>
        `The remote ${name} keeps verify_jwt on for ${slug}, so the platform may refuse callers there that the guard would admit.`
      ),
    ], [
      ...variables.map((name) => `supabase secrets set ${name}=<value>`),
      ...deployCommands(project, stale, slug),
    ]);
    if (values["dry-run"]) {
      console.log("\nThis was a dry run. Nothing was changed.");
    }
    return 0;
  },
);

/** A copy that is recent enough and has the entry points stays as it is, edits and all. */
function planMissing(copy: Copy, entries: string[]): Change[] {
  const { home, receipt } = copy;
  const suffices = receipt && comparedToOwn(receipt.keygate) >= 0 &&
    [
      ...Object.keys(receipt.files),
      "mod.ts",
      ...entries.map((name) => `${name}.ts`),
    ]
      .every((name) => existsSync(`${home}/${name}`));
  return suffices ? [] : planModule(copy, { entries });
}

/** The guard knows another provider's users only by `user.issuers`. */
function providerNotes({ settings }: Project): string[] {
  const providers = ["auth", "third_party"].reduce(section, settings);
  return Object.keys(providers)
    .filter((name) =>
      String(section(providers, name).enabled ?? false) !== "false"
    )
    .map((name) =>
      `Users who sign in with ${name} are refused until you list it under "user: { issuers }" in the policy.`
    );
}

function diffOf(folder: string, { path, content }: Change): string {
  const name = nameIn(folder, path);
  const [from, before] = existsSync(path)
    ? [`a/${name}`, readTextFile(path).text]
    : ["/dev/null", ""];
  const after = content ? decodeText(content).text : "";
  return `\n${
    createTwoFilesPatch(
      from,
      `b/${name}`,
      before,
      after,
      undefined,
      undefined,
      { context: 3, headerOptions: FILE_HEADERS_ONLY },
    ).trimEnd()
  }`;
}
