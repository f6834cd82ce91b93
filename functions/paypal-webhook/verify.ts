import { required } from "../_shared/variables.ts";

/** Each comes in a header such as `paypal-auth-algo`. */
const FIELDS = [
  "auth_algo",
  "cert_url",
  "transmission_id",
  "transmission_sig",
  "transmission_time",
];

let session: { token: string; endsAt: number } | undefined;

/** Whether PayPal sent this to this webhook. It throws if PayPal does not say. */
export async function askPayPal(request: Request): Promise<boolean> {
  const values = FIELDS.map((name) => [
    name,
    request.headers.get(`paypal-${name.replace("_", "-")}`),
  ]);
  // PayPal needs the event as it came, so it is pasted in and not written anew.
  // Text that is not one JSON value could add a `webhook_id` of its own.
  const event = await request.text();
  if (values.some(([, value]) => !value) || !isJson(event)) return false;
  const fields = JSON.stringify({
    ...Object.fromEntries(values),
    webhook_id: required("PAYPAL_WEBHOOK_ID"),
  });
  const response = await post(
    "/v1/notifications/verify-webhook-signature",
    `Bearer ${await accessToken()}`,
    new Blob([`${fields.slice(0, -1)},"webhook_event":${event}}`], {
      type: "application/json",
    }),
  );
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer?.verification_status === "SUCCESS";
  if (response.status === 400) return false;
  if (response.status === 401) session = undefined;
  throw new Error(`PayPal gave no verdict: status ${response.status}`);
}

async function accessToken(): Promise<string> {
  if (session && Date.now() < session.endsAt) return session.token;
  const client = `${required("PAYPAL_CLIENT_ID")}:${
    required("PAYPAL_CLIENT_SECRET")
  }`;
  const response = await post(
    "/v1/oauth2/token",
    `Basic ${btoa(client)}`,
    new URLSearchParams({ grant_type: "client_credentials" }),
  );
  const answer = await response.json().catch(() => null);
  if (!answer?.access_token) {
    throw new Error(`PayPal gave no access token: status ${response.status}`);
  }
  const endsAt = Date.now() + (answer.expires_in - 60) * 1000;
  session = { token: answer.access_token, endsAt };
  return session.token;
}

/** For PayPal's sandbox, set PAYPAL_API_URL to https://api-m.sandbox.paypal.com. */
function post(
  path: string,
  authorization: string,
  body: BodyInit,
): Promise<Response> {
  const api = Deno.env.get("PAYPAL_API_URL") || "https://api-m.paypal.com";
  return fetch(new URL(path, api), {
    method: "POST",
    headers: { authorization },
    body,
    signal: AbortSignal.timeout(10_000),
  });
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
