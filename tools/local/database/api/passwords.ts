import { Buffer } from "node:buffer";
import { UserError } from "../../../lib/command.ts";
import type { Settings } from "../../../project/config.ts";
import { wholeNumber } from "../settings.ts";
import { AuthRefusal } from "./users.ts";

/** What a new password must be like. */
export interface PasswordRules {
  readonly minimumLength: number;
  /** It needs a character of each. */
  readonly alphabets: readonly string[];
}

const LOWER = "abcdefghijklmnopqrstuvwxyz";
const UPPER = LOWER.toUpperCase();
const DIGITS = "0123456789";
const SYMBOLS = "!@#$%^&*()_+-=[]{};'\\:\"|<>?,./`~";

const REQUIREMENTS = new Map([
  ["letters_digits", [LOWER + UPPER, DIGITS]],
  ["lower_upper_letters_digits", [LOWER, UPPER, DIGITS]],
  ["lower_upper_letters_digits_symbols", [LOWER, UPPER, DIGITS, SYMBOLS]],
]);

/** The most that bcrypt reads. */
const MAX_BYTES = 72;

/** Reads the two settings of `[auth]` on passwords. */
export function passwordRules(auth: Settings): PasswordRules {
  const named = String(auth.password_requirements ?? "");
  const alphabets = named ? REQUIREMENTS.get(named) : [];
  if (!alphabets) {
    throw new UserError(
      `In the config file, password_requirements must be empty or one of ${
        [...REQUIREMENTS.keys()].join(", ")
      }.`,
    );
  }
  const length = wholeNumber(auth, "minimum_password_length") ?? 0;
  return { minimumLength: Math.max(length, 6), alphabets };
}

/** Throws Auth's refusal of a password that breaks the rules. */
export function checkPassword(
  { minimumLength, alphabets }: PasswordRules,
  password: string,
): void {
  const bytes = Buffer.byteLength(password);
  if (bytes > MAX_BYTES) {
    throw new AuthRefusal(
      400,
      "validation_failed",
      `Password cannot be longer than ${MAX_BYTES} characters`,
    );
  }
  const uses = (alphabet: string): boolean =>
    [...alphabet].some((character) => password.includes(character));
  const faults = {
    ...bytes < minimumLength &&
      { length: `Password should be at least ${minimumLength} characters.` },
    ...!alphabets.every(uses) && {
      characters: `Password should contain at least one character of each: ${
        alphabets.join(", ")
      }.`,
    },
  };
  const reasons = Object.keys(faults);
  if (reasons.length === 0) return;
  throw new AuthRefusal(422, "weak_password", Object.values(faults).join(" "), {
    weak_password: { reasons },
  });
}
