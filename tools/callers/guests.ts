// Signs that the app calls a function while nobody is signed in. No search can be sure.
import type { Place } from "./call.ts";
import type { Repository } from "./repository.ts";

const FOR_GUESTS =
  /(^|-)(sign-?up|sign-?in|log-?in|otp|magic-?link|forgot|(reset|recover)-password|password-(reset|recovery)|(verify|confirm)-(email|phone|code|sms)|verification-(code|email)|check-(email|username)|wait-?list|newsletter-\w+|subscribe-newsletter|unsubscribe|(re)?captcha|turnstile|public|guest|anon(ymous)?|contact-(form|email|us|message))($|-)|^(register(-user)?|((send|submit)-)?contact|newsletter)$/;
const GUEST_PAGE =
  /(^|\/)(log-?in|sign-?in|sign-?up|forgot-?password|landing|contact|wait-?list)(-?(page|form|screen|section|view))?(\/(page|index|\+page))?\.\w+$|\/auth(page|form|screen|modal)?\.([jt]sx|vue|svelte)$/i;
const FIRST_ADMIN =
  /(initial|first|setup|bootstrap)[-_]?admin|admin[-_]?setup/i;
const ALLOWS_GUESTS =
  /\bid\s*(\|\||\?\?)\s*["'](guest|anonymous)["']|\bguest_?(checkout|order)\b/i;
const SIGNS_IN =
  /\bauth\s*[?!]*\.\s*(sign_?(in|up)|set_?session|verify_?otp|get_?(user|session|claims)|current_?session|session|on_?auth)|auth-ui|\bauth\/v1\b/i;
/** With fewer files, the repository holds too little of the app for a missing sign-in to mean anything. */
const MIN_APP_FILES = 20;

/** Why a call may come from a signed-out visitor, by its names and by the text of its file. */
export function guestSign(
  slug: string,
  { file, line }: Place,
  text: string,
): string | undefined {
  const name = slug.replace(/([a-z])([A-Z])/g, "$1-$2").replaceAll("_", "-")
    .toLowerCase();
  if (/^admin-|-admin$/.test(name) && !FIRST_ADMIN.test(file)) return undefined;
  if (FOR_GUESTS.test(name)) return "the function's name suggests that";
  if (GUEST_PAGE.test(file.replaceAll("_", "-")) || FIRST_ADMIN.test(file)) {
    return "that page is open to them";
  }
  if (ALLOWS_GUESTS.test(text)) return "that file provides for guests";
  const before = text.split("\n").slice(Math.max(0, line - 15), line).join(
    "\n",
  );
  // Until the address is confirmed, a sign-up gives no session.
  return /\.(sign_?up|resetPasswordForEmail)\(/i.test(
      before.split(/^ {0,2}\}/m).at(-1) ?? "",
    )
    ? "it follows a sign-up or a reset"
    : undefined;
}

/** Whether the repository holds an app, and nobody signs in to it with Supabase Auth. */
export function lacksSignIn(repository: Repository): boolean {
  const app = repository.paths.filter((path) =>
    !/\/supabase\/functions\/|\.sql$/.test(path)
  );
  return app.length >= MIN_APP_FILES &&
    app.some((path) =>
      /create_?\w*client\b|Supabase(Client\(|\.initialize)/i.test(
        repository.read(path),
      )
    ) &&
    !app.some((path) => SIGNS_IN.test(repository.read(path)));
}
