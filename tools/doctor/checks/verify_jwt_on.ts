import type { Check } from "./check.ts";

export default {
  code: "verify_jwt_on",
  severity: 4,
  title: "A guarded function still has verify_jwt on",
  inFunction({ turnOff, results }) {
    if (!turnOff || !results.some(({ guarded }) => guarded)) return;
    return {
      level: "finding",
      problem:
        "It is guarded, but verify_jwt is on: the platform can refuse callers that its policy admits.",
      fix: turnOff,
    };
  },
} satisfies Check;
