/** Finds who a request came from, or nothing if its headers do not say. */
export type AddressOf = (request: Request) => string | undefined;

/**
 * Reads the client's address as the platform saw it. Each platform vouches for
 * one header, and a caller can forge the other. Each of one's own `proxies`
 * has added the address that it saw to `x-forwarded-for`.
 */
export function addressReader(projectUrl: string, proxies = 0): AddressOf {
  const hosted = new URL(projectUrl).hostname.endsWith(".supabase.co");
  return ({ headers }) => {
    const hops = (headers.get("x-forwarded-for") ?? "").split(",");
    const peer = networkOf(
      (hosted ? headers.get("cf-connecting-ip") : hops.pop()) ?? "",
    );
    if (proxies === 0 || !peer) return peer;
    // On hosted, the peer may be in the list too, with the platform's own hops
    // after it.
    const peerAt = hosted
      ? hops.findLastIndex((hop) => networkOf(hop) === peer)
      : -1;
    const before = peerAt < 0 ? hops : hops.slice(0, peerAt);
    return networkOf(before.at(-proxies) ?? "") ?? peer;
  };
}

/**
 * An address in one spelling, or its /64 for IPv6, where one client holds many.
 */
function networkOf(hop: string): string | undefined {
  const text = hop.trim();
  const ipv4 = /^(\d{1,3}(?:\.\d{1,3}){3})(?::\d+)?$/.exec(text)?.[1];
  const ipv6 = ipv4
    ? `::ffff:${ipv4}`
    : /^\[(.*)\](?::\d+)?$/.exec(text)?.[1] ?? text;
  if (!/^[\da-f:.]+$/i.test(ipv6) || !URL.canParse(`http://[${ipv6}]`)) {
    return undefined;
  }

  // The URL parser gives every spelling of an address the same one.
  const address = new URL(`http://[${ipv6}]`).hostname.slice(1, -1);
  if (/^::ffff:\w+:\w+$/.test(address)) return address;
  const [head, tail = []] = address.split("::").map((half) =>
    half ? half.split(":") : []
  );
  const zeros = Array<string>(8 - head.length - tail.length).fill("0");
  return [...head, ...zeros, ...tail].slice(0, 4).join(":");
}
