import { Buffer } from "node:buffer";
import { createECDH, createHash, generateKeyPairSync } from "node:crypto";

/** The made-up project's own values, for variables that hold them under other names. */
export interface Stock {
  readonly url: string;
  readonly databaseUrl: string;
  readonly anon: string;
  readonly serviceRole: string;
  readonly publishable: string;
  readonly secret: string;
  readonly jwtSecret: string;
}

type Maker = (name: string, stock: Stock) => string | undefined;

/** Names of variables that hold a credential. */
export const SECRET_NAME =
  /(KEY|SECRET|TOKEN|PASSWORD|PASS|AUTH|HASH|SALT)S?(_|$)(?<!OAUTH_)/i;

const OURS = "(^|SUPABASE_|^SB_|^PROJECT_|^PUBLIC_|^MY_)";

/** The first that fits a name gives its value. */
// deno-fmt-ignore
const MAKERS: [name: RegExp, make: Maker][] = [
  [/^(KEYGATE|DENO|NODE|NPM)_(?!ENV$|DEPLOYMENT_ID$)|_PROXY$/, () => undefined],
  // A switch that is on might open a door that is shut in production.
  [/(^|_)(SKIP|DISABLED?|BYPASS|DEBUG|MOCK|FAKE|INSECURE|UNSAFE|DRY_RUN|MAINTENANCE|NO_AUTH|NO_VERIFY)(_|$)(?!.*(KEY|SECRET|TOKEN|URL)$)/, () => ""],
  [/(^|_)(DEV|TEST|DEMO|LOCAL)_(MODE|AUTH)|^(IS_)?(DEV|TEST|DEMO|LOCAL)$|^ALLOW_(?!ORIGIN|LIST)/, () => ""],
  [/(^|_)(ENABLED?|REQUIRED?|ENFORCE)(_|$)|^VERIFY_(?!TOKEN)/, () => "true"],
  [/(^|_)(ENV|ENVIRONMENT|STAGE|MODE)$/, () => "production"],
  [/(DB|DATABASE|POSTGRES|POOLER).*(URL|URI|STRING)$/, (_, stock) => stock.databaseUrl],
  [/(SUPABASE|^SB|^PROJECT)_(\w+_)?URL$/, (_, stock) => stock.url],
  [/SERVICE_ROLE|(^|SUPABASE_|^SB_)(SERVICE|ADMIN)_KEY$/, (_, stock) => stock.serviceRole],
  [/(SUPABASE|^SB)_SECRET_KEY$/, (_, stock) => stock.secret],
  [/ANON_KEY$|SUPABASE_KEY$/, (_, stock) => stock.anon],
  [new RegExp(`${OURS}PUBLISHABLE_(\\w+_)?KEY$`), (_, stock) => stock.publishable],
  [new RegExp(`${OURS}JWT_SECRET$`), (_, stock) => stock.jwtSecret],
  [new RegExp(`${OURS}JWT_ISSUER$`), (_, stock) => `${stock.url}/auth/v1`],
  [/^(SUPABASE|SB)_(?!REGION|EXECUTION_ID)/, () => undefined],
  [/SERVICE_ACCOUNT(_KEY|_JSON)?$|CREDENTIALS(_JSON)?$/, serviceAccount],
  [/VAPID.*PUBLIC/, () => vapid().getPublicKey("base64url")],
  [/VAPID.*PRIVATE/, () => vapid().getPrivateKey("base64url")],
  [/VAPID.*(SUBJECT|CONTACT|MAILTO)/, () => "mailto:app@example.invalid"],
  [/(APPLE|APNS|APP_STORE).*(PRIVATE_KEY|AUTH_KEY|P8)$/, () => privateKey("ec")],
  [/PRIVATE_KEY$/, () => privateKey("rsa")],
  [/_JSON$|_MAP$|_CONFIG$/, () => "{}"],
  // With none, Sentry stays off, and its SDK has no say in whether the function boots.
  [/SENTRY_DSN$/, () => ""],
  [/DSN$/, (name) => `https://key@${hostOf(name)}/1`],
  [/(URL|URI|ENDPOINT|ORIGIN|WEBHOOK|BASE)S?(_|$)(?!.*(SECRET|KEY|TOKEN|AUTH|ID|USER|PASSWORD|IP))/, (name) => `https://${hostOf(name)}`],
  [/(HOST|HOSTNAME|DOMAIN)S?$/, hostOf],
  [/(EMAIL|FROM|SENDER|REPLY_TO|ADDRESS)(S|ES)?$/, () => "app@example.invalid"],
  [/(^|_)IPS?$/, () => "192.0.2.1"],
  [/PORT$/, () => "587"],
  [/(^|_)HOOK_SECRET/, (name, stock) => `v1,whsec_${secretOf(name, stock)}`],
  [/HOOK_SECRET|SIGNING_SECRET/, (name, stock) => `whsec_${secretOf(name, stock)}`],
  [/STRIPE.*(SECRET|KEY)/, (name, stock) => `sk_test_${secretOf(name, stock)}`],
  [/(OPENAI|ANTHROPIC|OPENROUTER).*KEY/, (name, stock) => `sk-${secretOf(name, stock)}`],
  [/MAILCHIMP.*KEY/, (name, stock) => `${secretOf(name, stock)}-us1`],
  [/RESEND.*KEY/, (name, stock) => `re_${secretOf(name, stock)}`],
  [/_SID$/, (name, stock) => `AC${secretOf(name, stock).slice(0, 32)}`],
  [/(^|_)(MAX|MIN|LIMIT|SIZE|COUNT|TIMEOUT|TTL|MS|SECONDS|MINUTES|HOURS|DAYS|RATE|THRESHOLD|RETRIES)(_|$)(?!.*(KEY|SECRET|TOKEN)$)/, () => "1000"],
  [SECRET_NAME, secretOf],
];

/**
 * A value of the kind that a variable's name suggests. Undefined for the few
 * that are better left unset.
 */
export function madeUpVariable(name: string, stock: Stock): string | undefined {
  const maker = MAKERS.find(([pattern]) => pattern.test(name.toUpperCase()));
  return maker ? maker[1](name, stock) : "made-up";
}

/** The same for a setting that is kept in a table. It is never one of the project's own keys. */
export function madeUpSetting(name: string): string | undefined {
  const none = "made-up";
  return madeUpVariable(name, {
    url: none,
    databaseUrl: none,
    anon: none,
    serviceRole: none,
    publishable: none,
    secret: none,
    jwtSecret: none,
  });
}

/** The report reads the variable's name back from this host. */
function hostOf(name: string): string {
  return `${name.toLowerCase().replace(/[^a-z0-9]/g, "-")}.variable.invalid`;
}

/** It is valid as hex and as base64, since code decodes its secrets in both ways. */
function secretOf(name: string, { jwtSecret }: Stock): string {
  return createHash("sha256").update(jwtSecret + name).digest("hex");
}

function vapid(): ReturnType<typeof createECDH> {
  const pair = createECDH("prime256v1");
  pair.setPrivateKey(Buffer.alloc(32, 1));
  return pair;
}

/** An RSA key takes long to make, and a function may parse its service account in each call. */
const privateKeys: { rsa?: string; ec?: string } = {};

function privateKey(type: "rsa" | "ec"): string {
  return privateKeys[type] ??= newPrivateKey(type);
}

function newPrivateKey(type: "rsa" | "ec"): string {
  const { privateKey } = type === "rsa"
    ? generateKeyPairSync("rsa", { modulusLength: 2048 })
    : generateKeyPairSync("ec", { namedCurve: "P-256" });
  return String(privateKey.export({ type: "pkcs8", format: "pem" }));
}

/** Also stands for any other variable that the function parses as JSON. */
export function serviceAccount(): string {
  return JSON.stringify({
    type: "service_account",
    project_id: "made-up",
    client_email: "app@example.invalid",
    private_key: privateKey("rsa"),
    token_uri: "https://oauth2.googleapis.com/token",
  });
}
