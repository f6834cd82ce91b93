// Stands in for x/denomailer, on nodemailer.
import nodemailer from "npm:nodemailer@9.1.1";

interface Connection {
  hostname: string;
  port?: number;
  tls?: boolean;
  auth?: { username: string; password: string };
}

interface Mail {
  content?: string;
  attachments?: object[];
  [field: string]: unknown;
}

export class SMTPClient {
  readonly #transport: ReturnType<typeof nodemailer.createTransport>;

  constructor({ connection }: { connection: Connection }) {
    const { hostname, port, tls = false, auth } = connection;
    this.#transport = nodemailer.createTransport({
      host: hostname,
      port: port ?? (tls ? 465 : 25),
      secure: tls,
      auth: auth && { user: auth.username, pass: auth.password },
    });
  }

  async send({ content, ...rest }: Mail): Promise<void> {
    await this.#transport.sendMail({
      ...rest,
      text: content === "auto" ? undefined : content,
    });
  }

  close(): Promise<void> {
    return Promise.resolve(this.#transport.close());
  }
}
