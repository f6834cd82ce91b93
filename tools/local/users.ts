import type { Stack } from "./stack.ts";

/** A signed-in user of a stack. */
export interface Account {
  readonly id: string;
  readonly email: string;
  readonly password: string;
  readonly token: string;
}

/** Signs a new user up through the stack's Auth. */
export async function signUp({ url, keys }: Stack): Promise<Account> {
  const login = {
    email: `${crypto.randomUUID()}@example.com`,
    password: crypto.randomUUID(),
  };
  const response = await fetch(`${url}/auth/v1/signup`, {
    method: "POST",
    headers: {
      apikey: keys.publishable.default,
      "content-type": "application/json",
    },
    body: JSON.stringify(login),
  });
  if (!response.ok) {
    throw new Error(
      `Sign-up gave ${response.status}: ${await response.text()}`,
    );
  }
  const session = await response.json();
  return { ...login, id: session.user.id, token: session.access_token };
}
