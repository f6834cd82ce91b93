import type { App } from "npm:@supabase/lite@0.11.0";

/** A mail that Auth would send, with the fields of a hook's `email_data`. */
export interface Mail {
  readonly userId: string;
  readonly email_action_type: string;
  readonly token: string;
  readonly token_hash: string;
  readonly redirect_to: string;
  readonly token_new?: string;
  readonly token_hash_new?: string;
}

type Mailer = NonNullable<App["_mailer"]>;

/** A mailer for Lite that sends nothing, and hands each mail to `keep`. */
export function keepingMailer(keep: (mail: Mail) => void): Mailer {
  const kept =
    (type: string): Mailer["sendRecovery"] => (_to, hash, token, meta = {}) => {
      keep({
        userId: meta.userId ?? "",
        email_action_type: type,
        token,
        redirect_to: meta.redirectTo ?? "",
        // When both addresses must confirm, Auth gives each hash under the other's name.
        token_hash: meta.tokenHashNew ?? hash,
        ...meta.tokenNew && { token_new: meta.tokenNew, token_hash_new: hash },
      });
      return Promise.resolve();
    };
  return {
    sendConfirmation: kept("signup"),
    sendRecovery: kept("recovery"),
    sendMagicLink: kept("magiclink"),
    sendEmailChange: kept("email_change"),
    sendReauthentication: (to, token, meta) =>
      kept("reauthentication")(to, meta?.tokenHash ?? "", token, meta),
  };
}
