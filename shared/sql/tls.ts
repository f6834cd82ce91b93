// On Deno 2.1, which the Edge Runtime is built on, the driver's own upgrade to
// TLS never ends.
import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";

const SSL_REQUEST = Uint8Array.of(0, 0, 0, 8, 4, 210, 22, 47);
const WILLING = "S".charCodeAt(0);
const HANDSHAKE_MS = 5_000;

const deno = (globalThis as { Deno?: typeof Deno }).Deno;

/** The Edge Runtime gives its version as "… (compatible with Deno v2.1.4)". */
export const NEEDS_OWN_TLS: boolean = /(^|Deno v)2\.1\./.test(
  deno?.version.deno ?? "",
);

/**
 * The driver's `socket` option. Deno always verifies the certificate, against
 * `sslrootcert` too.
 */
export async function connectSecurely(
  { ssl }: { ssl: string | { ca?: Buffer } },
  hostname: string,
  port: number,
): Promise<Duplex> {
  const runtime = deno as typeof Deno;
  const plain = await runtime.connect({ hostname, port });
  let open: Deno.Conn = plain;
  // The driver gives up by itself, but cannot close what it has not been
  // handed.
  const timer = setTimeout(() => close(open), HANDSHAKE_MS);
  try {
    plain.setNoDelay();
    await plain.write(SSL_REQUEST);
    const answer = new Uint8Array(1);
    await plain.read(answer);
    if (answer[0] === WILLING) {
      const ca = typeof ssl === "object" ? ssl.ca : undefined;
      const caCerts = ca ? [String(ca)] : [];
      const secure = await runtime.startTls(plain, { hostname, caCerts });
      open = secure;
      await secure.handshake();
    } else if (ssl !== "prefer" && ssl !== "allow") {
      throw new Error("The server has no TLS.");
    }
    return Object.assign(streamOf(open), { negotiated: true });
  } catch (cause) {
    close(open);
    throw Object.assign(new Error("TLS failed.", { cause }), {
      code: "TLS_FAILED",
    });
  } finally {
    clearTimeout(timer);
  }
}

function streamOf(connection: Deno.Conn): Duplex {
  const reader = connection.readable.getReader();
  const writer = connection.writable.getWriter();
  const stream: Duplex = new Duplex({
    read() {
      reader.read().then(
        ({ value }) =>
          value ? stream.push(Buffer.from(value)) : stream.destroy(),
        (error) => stream.destroy(error),
      );
    },
    write(bytes, _encoding, done) {
      writer.write(bytes).then(() => done(), done);
    },
    destroy(error, done) {
      close(connection);
      done(error);
    },
  });
  return Object.assign(stream, {
    ref: () => connection.ref(),
    unref: () => connection.unref(),
  });
}

function close(connection: Deno.Conn): void {
  try {
    connection.close();
  } catch {
    // It is closed already.
  }
}
