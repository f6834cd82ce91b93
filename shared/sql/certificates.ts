// The driver reads the files that a URL names synchronously, which the Edge
// Runtime forbids during a request. So they are taken out, and read here.
import type { Buffer } from "node:buffer";
import { readFile } from "node:fs/promises";
import { misconfigured } from "../http/refusals.ts";

const FILES = { sslrootcert: "ca", sslcert: "cert", sslkey: "key" };

/** The contents of those files, by their names among Node's TLS options. */
export type Certificates = Record<string, Buffer>;

/** The URL without its files, and their contents. */
export async function readCertificates(
  url: string,
  variable: string,
): Promise<[url: string, certificates?: Certificates]> {
  const [address] = url.split("?");
  const query = new URLSearchParams(url.slice(address.length));
  const certificates: Certificates = {};
  for (const [parameter, option] of Object.entries(FILES)) {
    const path = query.get(parameter);
    if (!path || path === "system") continue;
    query.delete(parameter);
    certificates[option] = await readFile(path).catch(() => {
      throw misconfigured(
        `The file that ${parameter} names in ${variable} cannot be read. It has to be deployed with the function, in static_files.`,
      );
    });
  }
  if (Object.keys(certificates).length === 0) return [url];
  if (!query.has("sslmode") && !query.has("ssl")) {
    query.set("sslmode", "require");
  }
  return [`${address}?${query}`, certificates];
}

/** The driver's `ssl` option, as it would have made it from the files. */
export function tlsOptions(mode: unknown, certificates: Certificates): object {
  if (["verify-full", "true"].includes(String(mode))) return certificates;
  return certificates.ca
    ? { ...certificates, checkServerIdentity: () => undefined }
    : { ...certificates, rejectUnauthorized: false };
}
