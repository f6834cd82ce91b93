import {
  jwksOf,
  newProjectKeys,
  sign,
  userClaims,
} from "../../tools/local/gateway/keys.ts";

/** Claims of the size that Auth gives an email user. */
export function usualClaims(): Record<string, unknown> {
  const claims = userClaims();
  const email = `${claims.sub}@example.com`;
  return {
    ...claims,
    iss: "https://project.example/auth/v1",
    email,
    phone: "",
    app_metadata: { provider: "email", providers: ["email"] },
    user_metadata: {
      email,
      email_verified: true,
      phone_verified: false,
      sub: claims.sub,
    },
    amr: [{ method: "password", timestamp: claims.iat }],
  };
}

/** Puts a signing key in this process's environment, and returns a maker of new users' headers. */
export async function userFactory(
  apikey: string,
): Promise<() => Promise<Record<string, string>>> {
  const keys = await newProjectKeys();
  Deno.env.set("SUPABASE_JWKS", JSON.stringify(jwksOf(keys)));
  return async () => ({
    apikey,
    authorization: `Bearer ${await sign(usualClaims(), keys.signing[0])}`,
  });
}
