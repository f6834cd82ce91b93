// Stands in for std/assert.
import { ok } from "node:assert";

export {
  AssertionError,
  deepStrictEqual as assertEquals,
  notDeepStrictEqual as assertNotEquals,
  ok as assert,
  strictEqual as assertStrictEquals,
} from "node:assert";

export function assertExists(value: unknown, message?: string): void {
  ok(value !== undefined && value !== null, message ?? "It does not exist.");
}
