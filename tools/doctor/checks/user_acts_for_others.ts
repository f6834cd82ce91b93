import { harmfulDefiners } from "../database/definers.ts";
import type { Check } from "./check.ts";

export default {
  code: "user_acts_for_others",
  severity: 8.8,
  title: "One user can reach another's data, past your policies",
  inFunction: ({ twoUsers }) => twoUsers?.actsForOthers,
  inDatabase: (evidence) =>
    harmfulDefiners(evidence, ({ kind }) => kind !== "raises"),
} satisfies Check;
