import type { AuthSettings } from "./auth_settings.ts";
import type { Exchange } from "./exchange.ts";
import { type Attributes, createUser } from "./users.ts";

/**
 * Adds a user who signs up or is invited, unless the project's hook refuses. As
 * in Auth, the row is inserted first and confirmed later. Gives the id.
 */
export async function admitNewcomer(
  exchange: Exchange,
  { hooks }: AuthSettings,
  { email, password, data }: Attributes,
  addedMetadata: (id: string) => object = () => ({}),
): Promise<string> {
  const id = crypto.randomUUID();
  const address = String(email ?? "").toLowerCase();
  const is_anonymous = address === "";
  const given = typeof data === "object" ? data : {};
  await hooks.before_user_created?.(exchange, {
    user: {
      ...{ id, aud: "authenticated", role: "", email: address, phone: "" },
      app_metadata: address ? { provider: "email", providers: ["email"] } : {},
      user_metadata: given ?? {},
      identities: [],
      created_at: "0001-01-01T00:00:00Z",
      updated_at: "0001-01-01T00:00:00Z",
      is_anonymous,
    },
  });
  const { sql } = exchange;
  const user_metadata = { ...given, ...addedMetadata(id) };
  await createUser(sql, { id, email, password, user_metadata, is_anonymous });
  exchange.newcomers.push(id);
  return id;
}

/**
 * Removes the users that a request added. Auth would roll them back, but here
 * an HTTP hook is called after the commit.
 */
export async function forgetNewcomers(
  { sql, newcomers }: Exchange,
): Promise<void> {
  for (const id of newcomers) {
    await sql.exec(`do $$ begin
      delete from auth.users where id = '${id}';
      exception when foreign_key_violation then null;
    end $$`);
  }
}
