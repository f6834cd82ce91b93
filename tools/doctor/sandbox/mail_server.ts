import { Buffer } from "node:buffer";
import type { Peer } from "../../local/runtime/played_sockets.ts";

/** The ports on which mail is handed in. */
export const MAIL_PORTS: readonly number[] = [25, 465, 587, 2465, 2525, 2587];

/** What a mail server says first. */
export const GREETING: Uint8Array = Buffer.from("220 made-up ESMTP\r\n");

const REPLIES: Record<string, string> = {
  EHLO: "250-made-up\r\n250 AUTH PLAIN",
  AUTH: "235 OK",
  DATA: "354 Go on",
  QUIT: "221 Bye",
};

/** A mail server that accepts all and delivers nothing. `onMail` gets each message, with its lines joined. */
export function mailServer(onMail: (text: string) => void): Peer {
  let [unread, inMessage] = ["", false];
  return (sent) => {
    if (!sent) return Promise.resolve(undefined);
    unread += Buffer.from(sent).toString("latin1");
    if (!unread.endsWith(inMessage ? "\r\n.\r\n" : "\r\n")) {
      return Promise.resolve(new Uint8Array());
    }
    if (inMessage) onMail(unread.replace(/=\r\n|(?<=[\w+/]{76})\r\n/g, ""));
    const command = inMessage ? "" : unread.slice(0, 4).toUpperCase();
    [unread, inMessage] = ["", command === "DATA"];
    return Promise.resolve(Buffer.from(`${REPLIES[command] ?? "250 OK"}\r\n`));
  };
}
