import { isRecord } from "../../../../shared/lib/values.ts";
import { section, type Settings } from "../../../project/config.ts";
import { isOn, variableIn, withoutUnset } from "../../../project/settings.ts";
import { list, wholeNumber } from "../settings.ts";
import { type Hooks, type OwnFunctions, readHooks } from "./hooks.ts";
import { type PasswordRules, passwordRules } from "./passwords.ts";

/** What a project's config says of Auth. */
export interface AuthSettings {
  readonly forLite: object;
  readonly siteUrl: string;
  readonly anonymousSignIns: boolean;
  /** Whether a new address must be confirmed. */
  readonly confirmations: boolean;
  readonly passwords: PasswordRules;
  readonly hooks: Hooks;
  /** Sentences on the settings that have no effect here. */
  readonly notices: readonly string[];
}

/** The settings of `[auth]` that have their effect. */
const HEEDED = [
  "additional_redirect_urls",
  "enable_anonymous_sign_ins",
  "hook",
  "jwt_expiry",
  "minimum_password_length",
  "password_requirements",
  "site_url",
];

/** What `supabase init` writes, where that is not false or empty. */
const DEFAULTS = new Map(Object.entries({
  "enabled": true,
  "enable_refresh_token_rotation": true,
  "refresh_token_reuse_interval": 10,
  "enable_signup": true,
  "rate_limit.email_sent": 2,
  "rate_limit.sms_sent": 30,
  "rate_limit.anonymous_users": 30,
  "rate_limit.token_refresh": 150,
  "rate_limit.sign_in_sign_ups": 30,
  "rate_limit.token_verifications": 30,
  "rate_limit.web3": 30,
  "email.enabled": true,
  "email.enable_signup": true,
  "email.double_confirm_changes": true,
  "email.max_frequency": "1s",
  "email.otp_length": 6,
  "email.otp_expiry": 3600,
  "sms.template": "Your code is {{ .Code }}",
  "sms.max_frequency": "5s",
  "mfa.max_enrolled_factors": 10,
  "mfa.phone.otp_length": 6,
  "mfa.phone.template": "Your code is {{ .Code }}",
  "mfa.phone.max_frequency": "5s",
}));

/** Reads `[auth]`. Only a hook can send mail here, so with none an address needs no confirming. */
export function authSettings(
  settings: Settings,
  functions?: OwnFunctions,
): AuthSettings {
  const auth = withoutUnset(section(settings, "auth"));
  const { hooks, notices } = readHooks(section(auth, "hook"), functions);
  const siteUrl = String(auth.site_url || "http://127.0.0.1:3000");
  const confirmations = hooks.send_email !== undefined &&
    isOn(section(auth, "email"), "enable_confirmations");
  const heeded = hooks.send_email
    ? [...HEEDED, "email.enable_confirmations"]
    : HEEDED;
  const idle = changedIn(auth).filter((path) =>
    !heeded.some((name) => `${path}.`.startsWith(`${name}.`))
  );
  if (idle.length > 0) {
    notices.push(
      `These settings of [auth] have no effect here: ${idle.join(", ")}.`,
    );
  }
  return {
    forLite: {
      jwt_expiry: wholeNumber(auth, "jwt_expiry") || 3600,
      site_url: siteUrl,
      additional_redirect_urls: list(auth, "additional_redirect_urls") ?? [],
      email: { enable_confirmations: confirmations },
    },
    siteUrl,
    confirmations,
    anonymousSignIns: isOn(auth, "enable_anonymous_sign_ins"),
    passwords: passwordRules(auth),
    hooks,
    notices,
  };
}

/** The paths of the settings that differ from the defaults. A table with a switch counts as one. */
function changedIn(table: Settings, prefix = ""): string[] {
  return Object.entries(table).flatMap(([name, value]) => {
    const path = prefix + name;
    if (!isRecord(value)) {
      const usual = DEFAULTS.get(path);
      const unchanged = usual === undefined
        ? /^(false|0|)$/i.test(String(value))
        : String(value) === String(usual);
      return unchanged || variableIn(value) ? [] : [path];
    }
    if ("enabled" in value && !DEFAULTS.has(`${path}.enabled`)) {
      return isOn(value, "enabled") ? [path] : [];
    }
    const changed = changedIn(value, `${path}.`);
    // Below this lie templates, and phone numbers with their codes.
    return prefix && changed.length > 0 ? [path] : changed;
  });
}
