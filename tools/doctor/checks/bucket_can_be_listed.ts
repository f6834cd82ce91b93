import type { Policy } from "../database/catalog.ts";
import { objectOf, opensAmong, rolesOf } from "../database/policies.ts";
import type { DatabaseClaim } from "../database/evidence.ts";
import type { Check } from "./check.ts";

export default {
  code: "bucket_can_be_listed",
  severity: 3,
  title: "The files in a public bucket can be listed",
  inDatabase({ catalog: { policies }, schema: { buckets } }) {
    const onFiles = policies.filter(({ table }) => table === "storage.objects");
    const opens = opensAmong(onFiles);
    return buckets.filter((bucket) => bucket.public).flatMap((
      { id: bucket_id },
    ) =>
      listable(
        bucket_id,
        onFiles.filter((policy) =>
          opens(policy, "select", "using", { bucket_id })
        ),
      )
    );
  },
} satisfies Check;

function listable(bucket: string, policies: Policy[]): DatabaseClaim[] {
  if (policies.length === 0) return [];
  const drops = new Set(
    policies.map(({ name }) => `drop policy ${name} on storage.objects;`),
  );
  return [{
    object: objectOf(policies[0]),
    level: "warning",
    subject: `bucket ${bucket}`,
    problem: `It is public, and ${
      rolesOf(policies)
    } can list every file in it.`,
    fix:
      `A public file's URL needs no policy. Narrow the policy to the caller's own files, or: ${
        [...drops].join(" ")
      }`,
  }];
}
