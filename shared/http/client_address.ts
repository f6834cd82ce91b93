/**
 * The client's address as the platform saw it, or its /64 for IPv6, where one client holds many.
 * Each platform vouches for one header, and a caller can forge the other.
 */
export function clientAddress(
  headers: Headers,
  hosted: boolean,
): string | undefined {
  const value = hosted
    ? headers.get("cf-connecting-ip")
    : headers.get("x-forwarded-for")?.split(",").at(-1);
  const text = value?.trim() ?? "";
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
