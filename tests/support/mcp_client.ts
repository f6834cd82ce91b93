import assert from "node:assert/strict";
import {
  Client,
  StreamableHTTPClientTransport,
  UnauthorizedError,
} from "npm:@modelcontextprotocol/client@2.6.0";
import { oauthServer } from "./oauth_server.ts";

/**
 * Takes the official client, which knows only the function's URL, from its
 * first 401 to a connection.
 */
export async function connect(stack, user, options = {}) {
  const auth = oauthServer(stack);
  const saved = {};
  const redirectUrl = "http://127.0.0.1/callback";
  const authProvider = {
    redirectUrl,
    clientMetadata: {
      redirect_uris: [redirectUrl],
      token_endpoint_auth_method: "none",
    },
    clientInformation: () => saved.client,
    saveClientInformation: (client) => saved.client = client,
    tokens: () => saved.tokens,
    saveTokens: (tokens) => saved.tokens = tokens,
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: (verifier) => saved.verifier = verifier,
    discoveryState: () => saved.discovery,
    saveDiscoveryState: (discovery) => saved.discovery = discovery,
    redirectToAuthorization: (page) => saved.page = page,
  };
  const transport = () =>
    new StreamableHTTPClientTransport(
      new URL(`${stack.url}/functions/v1/mcp`),
      { authProvider, fetch: auth.fetch },
    );
  const newClient = () =>
    new Client({ name: "assistant", version: "1.0.0" }, options);

  const first = transport();
  await assert.rejects(newClient().connect(first), UnauthorizedError);
  await first.finishAuth(auth.approve(saved.page, user.id));
  const client = newClient();
  await client.connect(transport());
  return {
    client,
    saved,
    seen: auth.seen,
    async use(name, args = {}) {
      const { isError, content: [{ text }] } = await client.callTool({
        name,
        arguments: args,
      });
      return isError
        ? "error"
        : [JSON.parse(text)].flat().map(({ body }) => body);
    },
    [Symbol.asyncDispose]: () => client.close(),
  };
}
