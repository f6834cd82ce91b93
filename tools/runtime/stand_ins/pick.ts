/** One export of a replacement. A CDN also lifts the members of a CommonJS package, so this does too. */
export function pick(
  module: Record<string, unknown> | undefined,
  name: string,
  specifier: string,
): unknown {
  if (!module) return missing(specifier, specifier);
  const main = Object(module.default);
  if (name === "default") {
    return (main.__esModule ? main.default : undefined) ?? module.default ??
      module;
  }
  if (name in module) return module[name];
  return name in main
    ? main[name]
    : missing(`${name} of ${specifier}`, specifier);
}

/** Can be extended and constructed, as functions do while they boot. Any real use throws. */
function missing(what: string, specifier: string): unknown {
  const fail = (): never => {
    dispatchEvent(new CustomEvent("keygate:missing", { detail: specifier }));
    throw new Error(`${what} is not available, since it could not be fetched.`);
  };
  const absent: object = new Proxy(function (): void {}, {
    apply: fail,
    construct: () => absent,
    get: (_, name) => name === "then" ? undefined : absent,
  });
  return absent;
}
