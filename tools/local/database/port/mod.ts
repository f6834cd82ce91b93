import { randomBytes } from "node:crypto";
import { UserError } from "../../../lib/command.ts";
import type { Session } from "../session.ts";
import { Client } from "./client.ts";
import { Connection } from "./connection.ts";

/** Postgres's port on loopback. */
export interface Port {
  readonly url: string;
  /** Starts to take connections. */
  serve(session: Session): void;
  close(): Promise<void>;
}

/** Takes the port at once, so that a clash shows before the slow part of a start. */
export function openPort(port: number): Port {
  const listener = listen(port);
  // Any program on the machine can reach loopback, and this user is a superuser.
  const password = randomBytes(18).toString("hex");
  const open = new Map<Deno.TcpConn, Promise<void>>();
  let accepting: Promise<void> | undefined;
  return {
    url:
      `postgresql://postgres:${password}@127.0.0.1:${listener.addr.port}/postgres`,
    serve(session) {
      accepting = (async () => {
        for await (const socket of listener) {
          socket.setNoDelay();
          const served = new Connection(socket).serve(
            password,
            (settings) => new Client(session, settings),
          )
            .finally(() => hangUp(socket));
          open.set(socket, served.finally(() => open.delete(socket)));
        }
      })();
    },
    async close() {
      listener.close();
      await accepting;
      for (const socket of open.keys()) hangUp(socket);
      await Promise.all(open.values());
    },
  };
}

function listen(port: number): Deno.TcpListener {
  try {
    return Deno.listen({ hostname: "127.0.0.1", port });
  } catch (error) {
    if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    throw new UserError(
      `Port ${port}, for Postgres, is taken, perhaps by "supabase start".`,
    );
  }
}

function hangUp(socket: Deno.TcpConn): void {
  try {
    socket.close();
  } catch {
    // It is closed already.
  }
}
