/** Whether a function is loading, as `bootFunction` keeps it. */
export const state = { booting: false };

/**
 * One export of a replacement. A CDN also lifts the members of a CommonJS
 * package, so this does too.
 */
export function pick(
  module: Record<string, unknown> | undefined,
  name: string,
  specifier: string,
  mayLack = false,
): unknown {
  if (!module) return missing(specifier, specifier);
  const main = Object(module.default);
  if (name === "default") {
    return (main.__esModule ? main.default : undefined) ?? module.default ??
      module;
  }
  if (name in module) return module[name];
  return name in main || mayLack
    ? main[name]
    : missing(`${name} of ${specifier}`, specifier);
}

/**
 * Puts up with being set up, so that the function boots. A call throws, unless
 * a whole module is missing and the function still boots.
 */
function missing(what: string, specifier: string): unknown {
  const call = (): unknown => {
    if (state.booting && what === specifier) return absent;
    dispatchEvent(new CustomEvent("keygate:missing", { detail: specifier }));
    throw new Error(`${what} is not available, since it could not be fetched.`);
  };
  const absent: object = new Proxy(function (): void {}, {
    apply: call,
    construct: () => absent,
    get: (_, name) => name === "then" ? undefined : absent,
  });
  return absent;
}
