import type { Stack } from "./stack.ts";

/** A signed-in user of a stack. */
export interface Account {
  readonly id: string;
  readonly email: string;
  readonly password: string;
  readonly token: string;
}

/** Signs a new user up through the stack's Auth. */
export function signUp(stack: Stack): Promise<Account> {
  return enter(stack, "signup", newLogin());
}

/** Adds a user as an admin would, so that no hook refuses or mails them, and signs them in. */
export async function addAccount(stack: Stack): Promise<Account> {
  const login = newLogin();
  await post(stack, "admin/users", stack.keys.secret.default, {
    ...login,
    email_confirm: true,
  });
  return enter(stack, "token?grant_type=password", login);
}

type Login = Pick<Account, "email" | "password">;

/** The password has a character of each kind that a project can demand. */
function newLogin(): Login {
  return {
    email: `${crypto.randomUUID()}@example.com`,
    password: `aA1-${crypto.randomUUID()}`,
  };
}

async function enter(
  stack: Stack,
  route: string,
  login: Login,
): Promise<Account> {
  const { user, access_token } = JSON.parse(
    await post(stack, route, stack.keys.publishable.default, login),
  );
  return { ...login, id: user.id, token: access_token };
}

async function post(
  { url }: Stack,
  route: string,
  apikey: string,
  body: object,
): Promise<string> {
  const response = await fetch(`${url}/auth/v1/${route}`, {
    method: "POST",
    headers: { apikey, "content-type": "application/json" },
    body: JSON.stringify(body),
  });
  const text = await response.text();
  if (response.ok) return text;
  throw new Error(`Auth's ${route} gave ${response.status}: ${text}`);
}
