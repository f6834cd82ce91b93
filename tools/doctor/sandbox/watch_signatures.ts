import { Buffer } from "node:buffer";
import { createHmac, type Hmac } from "node:crypto";
import { type Current, spy } from "./watch_request.ts";

const MAX = { digests: 4, text: 4_096 };

/** Notes each HMAC that a function computes, and each signature that it finds wrong. */
export function watchSignatures(current: Current): void {
  const note = (text?: string, digest?: Buffer): void => {
    const answer = current()?.answer;
    if (!answer) return;
    answer.signed = true;
    if (text && digest && answer.digests.length < MAX.digests) {
      answer.digests.push({
        text: text.slice(0, MAX.text),
        hex: digest.toString("hex"),
      });
    }
  };
  const textOf = (data: unknown): string =>
    typeof data === "string"
      ? data
      : new TextDecoder().decode(data as BufferSource);

  const hmac: Hmac = Object.getPrototypeOf(createHmac("sha256", ""));
  const texts = new WeakMap<Hmac, string>();
  spy(
    hmac,
    "update",
    (self, data) => texts.set(self, (texts.get(self) ?? "") + textOf(data)),
  );
  hmac.digest = new Proxy(hmac.digest, {
    apply(digest, self, args): unknown {
      const value = Reflect.apply(digest, self, args);
      note(texts.get(self), Buffer.from(value, args[0]));
      return value;
    },
  });

  const { sign, verify } = SubtleCrypto.prototype;
  SubtleCrypto.prototype.sign = async function (...args): Promise<ArrayBuffer> {
    const digest = await sign.apply(this, args);
    if (args[1].type === "secret") note(textOf(args[2]), Buffer.from(digest));
    return digest;
  };
  SubtleCrypto.prototype.verify = async function (...args): Promise<boolean> {
    const valid = await verify.apply(this, args);
    if (!valid) note();
    return valid;
  };
}
