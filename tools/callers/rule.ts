// The rule that a function's callers need, and whom a rule would refuse.
import { type Call, shown } from "./call.ts";

/** Who may call a function. */
export interface Wanted {
  readonly rules: readonly string[];
  /** The sender's scheme, and the names of the variables that hold its secrets. */
  readonly webhook?: { scheme: string; secret: string; verifyToken?: string };
  /** What a user's token must say, by dotted path. Of several values, any will do. */
  readonly claims?: Readonly<
    Record<string, readonly (string | number | boolean)[]>
  >;
}

/** A caller that a rule would refuse, and why, as a clause. */
export interface Refused {
  readonly call: Call;
  readonly because: string;
}

const NO_RULE_FITS = new Set<Call["sends"]>(["link", "socket"]);

/** The rule that these callers need, once each sends what it should. Undefined if no flags can say it. */
export function ruleFor(calls: readonly Call[]): Wanted | undefined {
  const senders = calls.flatMap(({ sender }) => sender ?? []);
  const [sender] = senders;
  if (
    calls.length === 0 || calls.some(({ sends }) => NO_RULE_FITS.has(sends)) ||
    senders.some(({ scheme }) => !scheme || scheme !== sender.scheme)
  ) return undefined;
  const rules = ["user", "secret"].filter((rule) =>
    calls.some((call) => !call.sender && keyRuleFor(call) === rule)
  );
  if (!sender?.scheme) return { rules };
  const {
    scheme,
    secrets: [secret = `${scheme.toUpperCase()}_WEBHOOK_SECRET`],
    verifyToken,
  } = sender;
  return { rules, webhook: { scheme, secret, verifyToken } };
}

function keyRuleFor({ sends, unattended }: Call): "user" | "secret" {
  if (sends === "user") return "user";
  return unattended || sends === "secret key" || sends === "own secret"
    ? "secret"
    : "user";
}

/** The callers that a rule would refuse, or may. */
export function refusedBy(wanted: Wanted, calls: readonly Call[]): Refused[] {
  return calls.flatMap((call) => {
    const because = whyRefused(wanted, call);
    return because ? [{ call, because }] : [];
  });
}

function whyRefused(
  { rules, webhook }: Wanted,
  call: Call,
): string | undefined {
  const { sends, bearer, sender, signedOut, unattended } = call;
  const has = (kind: string): boolean =>
    rules.some((rule) => rule === "anyone" || rule.split(":")[0] === kind);
  if (bearer === "refused") {
    return `sends the ${sends} as Bearer, and not as apikey`;
  }
  if (has("anyone")) return undefined;
  switch (sends) {
    case "signature":
      if (!sender?.scheme || sender.scheme !== webhook?.scheme) {
        return `is ${
          call.kind === "auth_hook" ? "Supabase Auth" : "an outside service"
        }, which has no key of yours`;
      }
      if (sender.mayNotSign) {
        return "sends a secret only once it has been given one";
      }
      return sender.secrets.length > 1
        ? `may sign with any of ${sender.secrets.join(", ")}`
        : undefined;
    case "user":
    case "relayed":
      if (signedOut && !has("publishable")) {
        return `may run for signed-out visitors, since ${signedOut}`;
      }
      return has("user") || has("publishable") ? undefined : "calls as a user";
    case "secret key":
      return has("secret") ? undefined : "sends a secret key";
    case "public key":
      return has("publishable") ? undefined : "sends only the public key";
    case "own secret":
      return "sends a secret of your own, which is no key";
    case "link":
      return "gives its address to a browser or another service, which sends no key";
    case "socket":
      return "opens a WebSocket, on which a browser can send no header";
    case "nothing":
      return "sends no key and no token";
    case "unknown":
      if (unattended) return "sends a key whose kind the search could not tell";
      return whyRefused({ rules }, { ...call, sends: "user" });
  }
}

/** The flags of `protect` that stand for a rule. */
export function flagsOf({ rules, webhook, claims = {} }: Wanted): string {
  return [
    ...rules.map((rule) => `--allow ${rule}`),
    ...Object.entries(claims).flatMap(([path, values]) =>
      values.map((value) => `--claim ${path}=${value}`)
    ),
    ...webhook
      ? [`--webhook ${webhook.scheme} --secret-env ${webhook.secret}`]
      : [],
    ...webhook?.verifyToken
      ? [`--verify-token-env ${webhook.verifyToken}`]
      : [],
  ].join(" ");
}

/** A few places in full, and the rest as a count. */
export function placesOf(calls: readonly Call[]): string {
  const places = [...new Set(calls.map(({ location }) => shown(location)))];
  const more = places.length - 3;
  return more > 1
    ? `${places.slice(0, 3).join(", ")} and ${more} more`
    : places.join(", ");
}
