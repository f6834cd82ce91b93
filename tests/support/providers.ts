// Google, Cloudflare and PayPal on loopback, each as its docs describe it.
import { newSigningKey, sign } from "../../tools/local/gateway/keys.ts";
import { now } from "./time.ts";

/** The addresses in the examples that `startProviders` stands in for. */
export const PROVIDED =
  /https:\/\/(firebaseappcheck\.googleapis\.com(?=\/v1\/)|www\.googleapis\.com|challenges\.cloudflare\.com|api-m\.paypal\.com)/g;

export async function startProviders() {
  const key = await newSigningKey("RS256");
  const variables = {
    FIREBASE_PROJECT_NUMBER: "1234",
    TURNSTILE_SECRET_KEY: crypto.randomUUID(),
    PUBSUB_SERVICE_ACCOUNT: "push@app.iam.example",
    PUBSUB_AUDIENCE: "https://app.example/push",
    PAYPAL_CLIENT_ID: "client",
    PAYPAL_CLIENT_SECRET: crypto.randomUUID(),
    PAYPAL_WEBHOOK_ID: "OURS",
  };
  const [challenges, transmissions] = [new Map(), new Map()];
  const accessToken = crypto.randomUUID();
  const routes = {
    "/v1/jwks": () => Response.json({ keys: [key.jwk] }),
    "/oauth2/v3/certs": () => Response.json({ keys: [key.jwk] }),
    async "/turnstile/v0/siteverify"(request) {
      const form = await request.formData();
      const failure = (code) =>
        Response.json({ "success": false, "error-codes": [code] }, {
          status: 400,
        });
      if (form.get("secret") !== variables.TURNSTILE_SECRET_KEY) {
        return failure("invalid-input-secret");
      }
      const action = challenges.get(form.get("response"));
      return challenges.delete(form.get("response"))
        ? Response.json({ success: true, action })
        : failure("timeout-or-duplicate");
    },
    "/v1/oauth2/token": ({ headers }) =>
      headers.get("authorization") ===
          `Basic ${btoa(`client:${variables.PAYPAL_CLIENT_SECRET}`)}`
        ? Response.json({ access_token: accessToken, expires_in: 3600 })
        : Response.json({ error: "invalid_client" }, { status: 401 }),
    async "/v1/notifications/verify-webhook-signature"(request) {
      if (request.headers.get("authorization") !== `Bearer ${accessToken}`) {
        return new Response(null, { status: 401 });
      }
      const text = await request.text();
      const asked = JSON.parse(text);
      const sent = transmissions.get(asked.transmission_sig);
      if (!URL.canParse(asked.cert_url)) {
        return Response.json({ name: "VALIDATION_ERROR" }, { status: 400 });
      }
      const isValid = sent?.webhookId === asked.webhook_id &&
        text.includes(`"webhook_event":${sent.event}`) &&
        asked.auth_algo && asked.transmission_id && asked.transmission_time;
      return Response.json({
        verification_status: isValid ? "SUCCESS" : "FAILURE",
      });
    },
  };
  const calls = [];
  /** Answers in a provider's place, by path. */
  const faults = {};
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => {
      const { pathname } = new URL(request.url);
      calls.push(pathname);
      return (faults[pathname] ?? routes[pathname])(request);
    },
  );
  // It lasts as long as the test file.
  server.unref();
  const exp = () => now() + 3600;
  return {
    url: `http://127.0.0.1:${server.addr.port}`,
    variables,
    calls,
    faults,
    appCheck: async (claims = {}, signer = key) => ({
      "x-firebase-appcheck": await sign({
        iss: "https://firebaseappcheck.googleapis.com/1234",
        aud: ["projects/1234", "projects/my-app"],
        exp: exp(),
        ...claims,
      }, signer),
    }),
    turnstile(action = "waitlist") {
      const token = crypto.randomUUID();
      challenges.set(token, action);
      return { "x-turnstile-token": token };
    },
    pubsub: async (claims = {}, signer = key) => ({
      authorization: `Bearer ${await sign({
        iss: "https://accounts.google.com",
        aud: variables.PUBSUB_AUDIENCE,
        email: variables.PUBSUB_SERVICE_ACCOUNT,
        email_verified: true,
        exp: exp(),
        ...claims,
      }, signer)}`,
    }),
    paypal(event, webhookId = variables.PAYPAL_WEBHOOK_ID) {
      const signature = crypto.randomUUID();
      transmissions.set(signature, { event, webhookId });
      return {
        "paypal-transmission-sig": signature,
        "paypal-transmission-id": "t-1",
        "paypal-transmission-time": new Date().toISOString(),
        "paypal-auth-algo": "SHA256withRSA",
        "paypal-cert-url": "https://paypal.example/cert",
      };
    },
  };
}
