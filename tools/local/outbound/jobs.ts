import { messageOf } from "../../lib/command.ts";
import type { Sql } from "../database/engine/mod.ts";
import type { Database } from "../database/mod.ts";
import { kindOf, type ProjectKeys } from "../gateway/keys.ts";
import type { Courier } from "./courier.ts";

/** A row of `cron.job`. One with no name goes by its id. */
interface Job {
  readonly jobid: number;
  readonly name: string;
  readonly command: string;
}

/**
 * Answers `POST /cron/v1/<name>`, which only the local stack has. It runs the job
 * and waits for its requests. The status is 200 only if each of those got a 2xx.
 */
export async function answerJob(
  request: Request,
  keys: ProjectKeys,
  database: Database,
  courier: Courier,
): Promise<Response> {
  const refusal = (status: number, message: string): Response =>
    Response.json({ message, requests: [] }, { status });
  if (kindOf(keys, request.headers.get("apikey") ?? "") !== "secret") {
    return refusal(401, "Send a secret key in apikey to run a job.");
  }
  if (request.method !== "POST") return refusal(405, "Use POST to run a job.");
  try {
    const { pathname } = new URL(request.url);
    const name = decodeURIComponent(pathname.slice("/cron/v1/".length));
    const jobs = await listJobs(database.postgres);
    const job = jobs.find((job) => job.name === name);
    if (!job) {
      const names = jobs.map(({ name }) => name).join(", ") || "none";
      return refusal(404, `There is no such job. The jobs are: ${names}.`);
    }
    const queued = await database.use(async (sql) => {
      courier.deliver(database, await courier.take(sql));
      await run(sql, job);
      return courier.take(sql);
    });
    const requests = await courier.deliver(database, queued);
    const ok = requests.every((one) => "status" in one && one.status < 300);
    const message = ok ? "The job ran." : "A request of the job failed.";
    return Response.json({ message, requests }, { status: ok ? 200 : 502 });
  } catch (error) {
    return refusal(500, `The job failed: ${messageOf(error)}`);
  }
}

/** A project's cron jobs. */
export async function listJobs(sql: Sql): Promise<Job[]> {
  const { rows: [{ jobs }] } = await sql.exec(
    "select to_regclass('cron.job') as jobs",
  );
  if (!jobs) return [];
  const { rows } = await sql.exec<Job>(
    "select jobid, coalesce(jobname, jobid::text) as name, command from cron.job order by jobid",
  );
  return rows;
}

async function run(sql: Sql, { jobid, command }: Job): Promise<void> {
  const started = new Date();
  const fault = await sql.exec(command).then(() => undefined, messageOf);
  await sql.exec("rollback; reset role");
  await sql.query(
    `insert into cron.job_run_details (jobid, database, username, command, status, return_message, start_time, end_time)
     values ($1, current_database(), current_user, $2, $3, $4, $5, now())`,
    [jobid, command, fault ? "failed" : "succeeded", fault ?? "", started],
  );
  if (fault) throw new Error(fault);
}
