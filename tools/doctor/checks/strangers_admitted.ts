import { story } from "../explore/sentences.ts";
import type { Check } from "./check.ts";

export default {
  code: "strangers_admitted",
  severity: 9.1,
  title: "Anybody can run a function, with no key of yours",
  inFunction({ slug, off, fix, opening }) {
    if (opening.to !== "strangers") return;
    return {
      level: "finding",
      problem: `${off}. ${story(slug, opening.calls)}`,
      fix,
    };
  },
} satisfies Check;
