import assert from "node:assert/strict";
import {
  integer,
  jsonb,
  pgTable,
  text,
  timestamp,
} from "npm:drizzle-orm@0.45.4/pg-core";
import { drizzle } from "npm:drizzle-orm@0.45.4/postgres-js";
import { onPostgres } from "./support.ts";

const items = pgTable("items", {
  count: integer(),
  data: jsonb(),
  tags: text().array(),
  at: timestamp({ withTimezone: true }),
  atText: timestamp("at_text", { mode: "string" }),
});

onPostgres("Drizzle on sql.ts", {
  async "it reads and writes as the caller, and changes nothing for others"(
    { postgres, newUser },
  ) {
    await postgres.sql(`
      create table items (
        owner uuid default auth.uid(), count int, data jsonb, tags text[], at timestamptz, at_text timestamp
      );
      alter table items enable row level security;
      grant select, insert on items to authenticated;
      create policy own on items using (owner = auth.uid())`);
    const [a, b] = [await newUser(), await newUser()];
    const item = {
      count: 1,
      data: [{ a: "b" }],
      tags: ['x"', "y,"],
      at: new Date(),
      atText: "2031-01-31 12:00:00.123456",
    };
    await a.run(async (sql) => {
      const db = drizzle(sql);
      await db.insert(items).values(item);
      await assert.rejects(db.transaction(async (inner) => {
        await inner.insert(items).values({ count: 2 });
        await inner.insert(items).values({ count: 1e10 });
      }));
    });
    const read = (sql) => drizzle({ client: sql }).select().from(items);
    assert.deepEqual(await a.run(read), [item]);
    assert.deepEqual(await b.run(read), []);
    const [row] = await a.run((sql) =>
      sql`select at, jsonb_typeof(data) as kind from items`
    );
    assert.deepEqual(row, { at: item.at, kind: "array" });
  },
}, { pooled: true });
