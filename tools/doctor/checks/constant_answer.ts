import { story } from "../explore/sentences.ts";
import type { Check } from "./check.ts";

export default {
  code: "constant_answer",
  severity: 1,
  title:
    "A function that checks its callers answers some requests from anybody",
  inFunction({ slug, fix, opening }) {
    if (opening.to !== "nobody") return;
    const constant = opening.served.filter(({ superseded }) => !superseded);
    if (constant.length === 0) return;
    return {
      level: "warning",
      problem: story(slug, constant),
      fix: `If that answer is private: ${fix}`,
    };
  },
} satisfies Check;
