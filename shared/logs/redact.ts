const MAX_LENGTH = 2_000;
/** One more than the 6 characters of a key that may be logged. */
const FRAGMENT = 7;
const HIDDEN = "[redacted]";
/** A project's key, a JWT, an app key, and the user and password in a URL. */
const CREDENTIAL =
  /sb_(secret|publishable)_[\w-]+|eyJ[\w-]+(\.[\w-]*)*|(?<=_)[\da-f]{48}\b|(?<=:\/\/)[^\s/:]*:\S*(?=@)/g;

/**
 * Takes out of a text whatever is shaped like a credential or a query, or is
 * part of a secret.
 */
export function createRedactor(
  secrets: readonly string[],
): (text: string) => string {
  let fragments: Set<string> | undefined;
  return (text) => {
    // Parsers quote a few characters of their input, so parts of keys are
    // looked for too.
    const known = fragments ??= new Set(
      secrets.map(randomPart).flatMap(fragmentsOf),
    );
    return text
      .slice(0, MAX_LENGTH)
      .replace(CREDENTIAL, HIDDEN)
      .replace(/\?\S+/g, `?${HIDDEN}`)
      .replace(
        /\S+/g,
        (word) =>
          fragmentsOf(word).some((part) => known.has(part)) ? HIDDEN : word,
      );
  };
}

function randomPart(secret: string): string {
  return secret.replace(/^sb_(secret|publishable)_|^eyJ.*\./, "");
}

function fragmentsOf(text: string): string[] {
  return Array.from(
    { length: text.length - FRAGMENT + 1 },
    (_, at) => text.slice(at, at + FRAGMENT),
  );
}

/**
 * Describes anything that was thrown, without the caller's own credentials,
 * whatever their shape.
 */
export function describe(
  error: unknown,
  credentials: readonly string[],
): string {
  try {
    const text = error instanceof Error
      ? error.stack ?? String(error)
      : String(JSON.stringify(error));
    return credentials
      .filter(({ length }) => length >= FRAGMENT)
      .reduce((rest, credential) => rest.replaceAll(credential, HIDDEN), text);
  } catch {
    return "A value that cannot be described was thrown.";
  }
}
