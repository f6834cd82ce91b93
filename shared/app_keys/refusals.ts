import { errorResponse, Refusal, REFUSALS } from "../http/refusals.ts";

/**
 * The core's sentences speak of the project's keys, which would mislead an
 * app's customer.
 */
// deno-fmt-ignore
const WORDS = {
  missing_api_key: ["The request has no API key.", "Send your key in the x-api-key header, or as Authorization: Bearer <key>."],
  invalid_api_key: ["The API key is not valid.", "Check that the whole key was copied, or create a new one."],
  revoked_api_key: ["The API key was revoked or has expired.", "Create a new key."],
  conflicting_keys: ["The request has two different API keys.", "Send your key alone, or beside a publishable key."],
};

/** A refusal in words for the holder of an app key. */
export class AppKeyRefusal extends Refusal {
  constructor(override readonly code: keyof typeof WORDS, message?: string) {
    super(code, { message });
  }

  override response(): Response {
    const [error, hint] = WORDS[this.code];
    return errorResponse(REFUSALS[this.code][0], this.code, error, hint);
  }
}
