import { createHash } from "node:crypto";
import { decodeJwt, type JWTPayload } from "./deps.ts";

/** Lower-case hex. */
export function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

/** Whether the value is what JSON calls an object. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * Undefined for broken JSON. The parser's error is dropped, since it quotes the
 * text.
 */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * What a JWT says about itself. It may route or refuse a request, never admit
 * one.
 */
export function unverifiedClaims(text: string): JWTPayload | undefined {
  if (!text.includes(".")) return undefined;
  try {
    return decodeJwt(text);
  } catch {
    return undefined;
  }
}

/** For a value that is kept between requests, which no handler may alter. */
export function deepFreeze<T>(value: T): T {
  if (typeof value === "object" && value !== null) {
    Object.values(value).forEach(deepFreeze);
  }
  return Object.freeze(value);
}
