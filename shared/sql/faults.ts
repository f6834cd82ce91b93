// Tells a fault in the set-up from an outage. A server's message may quote
// parts of the URL, so only its codes reach the log.
import { misconfigured, type Refusal, unavailable } from "../http/refusals.ts";

/**
 * Matched against a code and a message. PgBouncer gives all its errors the code
 * 08P01, and Supavisor gives most XX000, in words that vary with its version.
 */
// deno-fmt-ignore
const SET_UP_FAULTS: [pattern: RegExp, cause: string][] = [
  [/^(28|3D)|authentication failed|no such (user|database)/, "Postgres refuses the user, password or database in the URL"],
  [/^(22023|42501)/, "The caller's role does not exist, or the URL's user is no member of it"],
  [/^XX000.*((tenant|user).* not found|no tenant identifier|invalid format for user|multiple users matched)/is, "The pooler does not know the URL's user. It has to read postgres.<project ref>, at the host that the dashboard shows"],
  [/^XX000.*too many authentication/is, "The pooler has blocked this address after logins with a wrong password"],
  [/^XX000.*(unsupported or invalid secret|md5 secrets)/is, "The pooler finds no SCRAM password for the URL's user"],
  [/^XX000.*not in tenant allow_list/is, "The project's network restrictions refuse this address"],
  [/^(XX000|08P01).*ssl (connection is )?required/is, "The pooler demands TLS, so the URL needs sslmode=require"],
];

/** Whether an error says that the connection is gone. */
export function isLost(error: unknown): boolean {
  const { code, severity } = (error ?? {}) as Record<string, unknown>;
  return severity === "FATAL" || `${code}`.startsWith("CONNECTION_");
}

/** The refusal for an error that kept a transaction from beginning. */
export function refusalFor(error: unknown): Refusal {
  const { code, message } = error as { code?: string; message?: string };
  const poolerCode = /^\((E[A-Z]+)\)/.exec(`${message}`)?.[1];
  const codes = poolerCode ? `${code}, ${poolerCode}` : code;
  const fault = SET_UP_FAULTS.find(([pattern]) =>
    pattern.test(`${code} ${message}`)
  );
  return fault
    ? misconfigured(`${fault[1]} (${codes}).`)
    : unavailable(`Postgres cannot be reached (${codes}).`);
}
