import { story } from "../explore/sentences.ts";
import type { Check } from "./check.ts";

export default {
  code: "public_key_admitted",
  severity: 3.9,
  title: "Anybody with the public key can make a function use another service",
  inFunction({ slug, fix, opening }) {
    if (opening.to !== "nobody") return;
    const spending = opening.worked.filter(({ effects }) =>
      effects.some(({ role, kind }) =>
        kind === "outside" || kind === "write" && !role
      )
    );
    if (spending.length === 0) return;
    return { level: "warning", problem: story(slug, spending), fix };
  },
} satisfies Check;
