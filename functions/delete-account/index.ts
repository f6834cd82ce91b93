// POST or DELETE /delete-account deletes the caller's files, and then their
// account. Whose it is never comes from the request.
import { type Context, errorResponse, guard } from "../../shared/mod.ts";
import { wrongMethod } from "../_shared/http.ts";

// `checkSession` refuses a token that was signed out. `"user"` refuses app keys,
// and the tokens that your OAuth server gave to other apps.
const policy = {
  allow: "user",
  user: { checkSession: true },
  admin: true,
} as const;
type Admin = Context<typeof policy>["admin"];

export default {
  fetch: guard(policy, async ({ method }, { caller, admin }) => {
    if (method !== "POST" && method !== "DELETE") {
      return wrongMethod("POST, DELETE");
    }
    const { id, claims } = caller.user;
    if (claims.aal !== "aal2" && await hasSecondFactor(admin, id)) {
      return errorResponse(
        403,
        "mfa_required",
        "This account has a second factor.",
        "Complete a multi-factor challenge and retry with the new token.",
      );
    }
    // Files do not come back, so none goes until the account is known to follow.
    if (await isHeldBack(admin, id)) {
      return errorResponse(
        409,
        "account_in_use",
        "Other data still needs this account, so nothing was deleted.",
      );
    }
    await removeFiles(admin, id);
    const { error } = await admin.auth.admin.deleteUser(id);
    // A second tap on the button may have got there first.
    if (error && error.code !== "user_not_found") throw error;
    return new Response(null, { status: 204 });
  }),
};

/** Whoever set one up expects that their password alone cannot do this. */
async function hasSecondFactor(admin: Admin, userId: string): Promise<boolean> {
  const { data, error } = await admin.auth.admin.mfa.listFactors({ userId });
  if (error?.code === "user_not_found") return false;
  if (error) throw error;
  return data.factors.some(({ status }) => status === "verified");
}

/** Whether a constraint, such as a foreign key with no `on delete`, objects. */
async function isHeldBack(admin: Admin, account: string): Promise<boolean> {
  const { error } = await admin.rpc("rehearse_account_deletion", { account });
  if (!error) return false;
  if (!error.code?.startsWith("23")) throw new Error(error.message);
  console.error(`An account cannot be deleted: ${error.message}`);
  return true;
}

/** Deleting the rows of `storage.objects` would leave the files themselves. */
async function removeFiles(admin: Admin, account: string): Promise<void> {
  let previous = "";
  while (true) {
    const { data } = await admin.rpc("files_of_account", { account })
      .throwOnError();
    const batch: { bucket: string; paths: string[] }[] = data;
    if (batch.length === 0) return;
    if (JSON.stringify(batch) === previous) {
      throw new Error("Storage did not remove the account's files.");
    }
    previous = JSON.stringify(batch);
    for (const { bucket, paths } of batch) {
      const { error } = await admin.storage.from(bucket).remove(paths);
      if (error) throw error;
    }
  }
}
