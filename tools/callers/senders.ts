// The outside services that call a function: Supabase Auth, and the senders of webhooks.
import {
  findSender,
  placesOf,
  SCHEME_NAMES,
} from "../../shared/webhooks/senders.ts";
import type { SchemeName } from "../../shared/webhooks/types.ts";
import { isRecord } from "../../shared/lib/values.ts";
import { section, type Settings } from "../project/config.ts";
import type { Project } from "../project/mod.ts";
import { variableIn } from "../project/settings.ts";
import { type Call, lineAt, type Place, type Sender } from "./call.ts";

/** The code of one function that no other shares, the entrypoint first. */
export interface OwnCode {
  readonly slug: string;
  readonly files: readonly { readonly file: string; readonly text: string }[];
}

/** Names by which a sender goes, where they differ from its scheme's. */
const ALIASES: Record<string, RegExp> = {
  standard: /resend|clerk|svix|dodo|(auth|email|sms)hook/,
  meta: /whatsapp|instagram|facebook|messenger|^meta/,
  lemonsqueezy: /lemon/,
  mercadopago: /mercadopago|^mp(web)?hook/,
};
/** Libraries that read the signature's header themselves. */
const LIBRARIES: Record<string, RegExp> = {
  standard: /from\s*["'][^"'\n]*\b(standardwebhooks|svix)\b(?=[^]*\.verify\()/,
  stripe: /\.constructEvent(Async)?\(/,
  meta: /["']hub\.(challenge|verify_token)["']/,
  telegram: /\bwebhookCallback\(/,
};
const HEADER_READ =
  /(?:headers\s*\.get\(|headers\[|\.header\()\s*["'`]([\w-]+)["'`]/gi;
const SECRET_HEADER = /(cron|hook|internal|schedul\w+)-(secret|key|token)$/i;
const RECEIVES = /(^|[-_])(web)?hooks?($|[-_])|[-_](ipn|postback)$|webhooks?$/i;
/** A function that sends or manages webhooks receives none. */
const MANAGES =
  /(^|[-_])(send|sender|test|set|setup|register|create|delete|list|manage|configure|dispatch(er)?|deliver|retry|trigger|fire|replay|admin|out(bound|going))($|[-_])/i;
const RETURNS_TO = /(^|[-_])(callback|redirect|return)$|^unsubscribe/i;

/** The hooks that the config gives to Supabase Auth. */
export function authHooks(
  { config, settings, remotes }: Project,
  file: string,
  slugs: readonly string[],
): Call[] {
  const paths = [[], ...remotes.map(({ name }) => ["remotes", name])].map((
    path,
  ) => [...path, "auth", "hook"]);
  const hooks = (table: Settings, name: string): Settings[] =>
    paths.map((path) => path.reduce(section, table)[name]).filter(isRecord);
  const names = new Set(
    paths.flatMap((path) => Object.keys(path.reduce(section, settings))),
  );
  return [...names].flatMap((name) => {
    const places = hooks(settings, name);
    if (
      !places.some(({ enabled = false }) =>
        !/^(false|f|0)$/i.test(String(enabled))
      )
    ) return [];
    const uris = places.map(({ uri }) => String(uri));
    const variable = hooks(config.values, name).map(({ secrets }) =>
      variableIn(secrets)
    ).find(Boolean);
    return slugs.filter((slug) =>
      uris.some((uri) => new RegExp(`^https?:.*/${slug}([/?]|$)`).test(uri))
    )
      .map((slug): Call => ({
        slug,
        kind: "auth_hook",
        location: {
          file,
          line: lineAt(
            config.text,
            Math.max(
              config.text.indexOf(`/${slug}`),
              config.text.indexOf(name),
              0,
            ),
          ),
        },
        sends: "signature",
        sender: { scheme: "standard", secrets: variable ? [variable] : [] },
      }));
  });
}

/**
 * The sender whose signature a function reads. Failing that it goes by the
 * function's name, unless the project is seen to call it itself.
 */
export function senderOf(
  { slug, files }: OwnCode,
  others: readonly Call[],
): Call | undefined {
  const text = files.map(({ text }) => text).join("\n");
  const placeOf = (word: string): Place => {
    const { file, text } = files.find(({ text }) => text.includes(word)) ??
      files[0];
    return { file, line: lineAt(text, Math.max(0, text.indexOf(word))) };
  };
  const squeezed = slug.toLowerCase().replace(/[-_]/g, "");
  const words = slug.toLowerCase().split(/[-_]/);
  const byName = SCHEME_NAMES.filter((name) =>
    name.length > 5 ? squeezed.includes(name) : words.includes(name)
  )
    .concat(SCHEME_NAMES.filter((name) => ALIASES[name]?.test(squeezed)));
  const read = [...text.matchAll(HEADER_READ)].map(([, header]) => header);
  const headerOf = (name: string): string | undefined =>
    read.find((header) => headersOf(name).includes(header.toLowerCase()));
  // Several senders use a header of one name, so that takes a second sign.
  const isOnly = (name: string): boolean => {
    const header = headerOf(name)?.toLowerCase() ?? "";
    return !/^(authorization|x-signature|x-webhook-signature|signature)$/.test(
      header,
    ) &&
      SCHEME_NAMES.filter((other) => headersOf(other).includes(header))
          .length === 1;
  };
  const receives = RECEIVES.test(slug) && !MANAGES.test(slug);
  const proof = (name: string): string | undefined => {
    const header = headerOf(name);
    const isMeant = /^authorization$/i.test(header ?? "")
      ? receives && byName.includes(name)
      : isOnly(name) || byName.includes(name) ||
        text.toLowerCase().includes(name) && name !== "meta";
    // Other senders start with Meta's handshake too, and sign nothing.
    const isLookalike = name === "meta" && !header &&
      !ALIASES.meta.test(`${slug} ${text}`.toLowerCase());
    if (isLookalike) return undefined;
    return header && isMeant ? header : LIBRARIES[name]?.exec(text)?.[0];
  };

  const proven = SCHEME_NAMES.filter(proof).sort((a, b) =>
    Number(byName.includes(b)) - Number(byName.includes(a))
  );
  const signature = read.find((header) => /signature|hmac/i.test(header));
  const call = (location: Place, sender: Sender): Call => ({
    slug,
    kind: "sender",
    location,
    sends: "signature",
    sender,
  });
  if (proven.length > 0) {
    // One rule cannot stand for two senders, unless one is a name for the other's scheme.
    const isOne = proven.every((name) =>
      headersOf(name).includes(headersOf(proven[0])[0]) || name === "standard"
    );
    return call(
      placeOf(proof(proven[0]) ?? ""),
      describe(isOne ? proven[0] : undefined, text, true),
    );
  }
  if (others.some(({ kind }) => kind === "sql" || kind === "auth_hook")) {
    return undefined;
  }
  if (signature && (receives || others.length === 0)) {
    return call(placeOf(signature), describe(undefined, text, true));
  }
  // Somebody knows the secret that it reads, and it is none of the callers that were found.
  const secret = read.find((header) => SECRET_HEADER.test(header));
  if (
    secret && others.length > 0 &&
    !others.some(({ sends }) => sends === "own secret")
  ) {
    return call(placeOf(secret), describe(undefined, text, true));
  }
  const isCalledHere = others.some(({ kind }) => kind !== "sender");
  if (
    receives && (byName.length > 0 || !isCalledHere || /hooks?$/i.test(slug))
  ) {
    // WhatsApp has gateways that sign in no way. Meta's own deliveries start with a handshake.
    return call(
      placeOf(""),
      describe(byName.find((name) => name !== "meta"), text, false),
    );
  }
  const takesCode = /searchParams\.get\(["']code["']\)/.test(text) &&
    /authorization_code|redirect_uri/.test(text);
  return others.some(({ sends }) => sends === "link") ||
      !takesCode && (isCalledHere || !RETURNS_TO.test(slug))
    ? undefined
    : {
      slug,
      kind: "sender",
      location: placeOf(takesCode ? "searchParams.get(" : ""),
      sends: "link",
    };
}

function headersOf(name: string): string[] {
  return placesOf(findSender(name as SchemeName));
}

/** The variables of a function that may hold a webhook's secret. */
export function secretsIn(text: string): string[] {
  return variablesIn(text).filter((name) =>
    /(HOOK|SIGNING|SIGNATURE|ENDPOINT)_(\w+_)?(SECRET|AUTH|TOKEN|KEY)|WHSEC|SECRET_TOKEN|APP_SECRET/
      .test(name) && !/VERIFY/.test(name)
  );
}

function variablesIn(text: string): string[] {
  return [
    ...new Set(
      text.match(/(?<=["'`]|\benv\.)(?!SUPABASE_)[A-Z][A-Z\d]*_[A-Z\d_]+/g),
    ),
  ];
}

function describe(
  scheme: string | undefined,
  text: string,
  isChecked: boolean,
): Sender {
  const all = secretsIn(text);
  const own = all.filter((name) =>
    name.replaceAll("_", "").includes(scheme?.toUpperCase() ?? "")
  );
  // These senders sign with the API's own key.
  const apiKey = variablesIn(text).filter((name) =>
    /^(PAYSTACK_(\w+_)?SECRET|TWILIO_AUTH_TOKEN|DISCORD_PUBLIC_KEY)/.test(
      name,
    ) &&
    name.startsWith(`${scheme?.toUpperCase()}_`)
  );
  return {
    scheme,
    secrets: [own, apiKey, all].find((names) => names.length > 0) ?? [],
    verifyToken: scheme === "meta"
      ? variablesIn(text).find((name) => /VERIFY/.test(name)) ??
        "META_VERIFY_TOKEN"
      : undefined,
    mayNotSign: !isChecked && scheme !== undefined &&
      (scheme === "github" ||
        findSender(scheme as SchemeName).schemes.some((one) => "fixed" in one)),
  };
}
