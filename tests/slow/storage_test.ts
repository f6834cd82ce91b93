import assert from "node:assert/strict";
import { createClient } from "npm:@supabase/supabase-js@2.120.1";
import { putFile, startDatabase } from "../../tools/local/database/mod.ts";
import { createGateway } from "../../tools/local/gateway/mod.ts";
import {
  newProjectKeys,
  sign,
  userClaims,
} from "../../tools/local/gateway/keys.ts";
import { projectWith } from "../support/database.ts";

const FILES = {
  "config.toml": `
    [storage]
    file_size_limit = "2MiB"
    [storage.buckets.pictures]
    public = true
    file_size_limit = "1KB"
    allowed_mime_types = ["image/*"]
    objects_path = "./pictures"
    [storage.buckets.later]
    public = "env(KEYGATE_TEST_UNSET)"`,
  "pictures/logos/a.svg": "<svg/>",
  "migrations/1_storage.sql": `
    insert into storage.buckets (id, name) values ('docs', 'docs'), ('inbox', 'inbox'), ('unlisted', 'unlisted');
    create policy own on storage.objects to authenticated
      using (bucket_id = 'docs' and (storage.foldername(name))[1] = auth.jwt() ->> 'sub');
    create policy drop_off on storage.objects for insert with check (bucket_id = 'inbox');
    create policy by_name on storage.objects for select
      using (bucket_id = 'unlisted' and storage.allow_only_operation('object.get_authenticated'));`,
  "seed.sql": "select keygate_local.put_file('unlisted', 'a.txt', 'seeded');",
};

const BYTES = Uint8Array.from({ length: 256 }, (_, index) => index);

Deno.test({
  name: "Storage, through the gateway and its own client",
  sanitizeOps: false,
  sanitizeResources: false,
}, async (t) => {
  const keys = await newProjectKeys();
  await using database = await startDatabase(projectWith(FILES), {
    jwtSecret: keys.jwtSecret,
    seed: true,
  });
  const gateway = createGateway(keys, database.fetch);
  const get = (url, init?) => gateway(new Request(url, init));
  const client = async (key, id?, through = gateway) => {
    const token = id && await sign(userClaims(id), keys.signing[0]);
    return createClient("http://127.0.0.1", key, {
      global: { fetch: (url, init) => through(new Request(url, init)) },
      accessToken: () => Promise.resolve(token),
    }).storage;
  };
  const [a, b] = [crypto.randomUUID(), crypto.randomUUID()];
  const server = await client(keys.secret.default);
  const guest = await client(keys.publishable.default);
  const mine = (await client(keys.publishable.default, a)).from("docs");
  const theirs = (await client(keys.publishable.default, b)).from("docs");
  const status = async (call) => (await call).error?.statusCode ?? "ok";
  const text = async (call) => (await call).data?.text();
  const names = async (call) => (await call).data.map(({ name }) => name);

  await t.step("each kind of body comes back as it was sent", async () => {
    const form = new FormData();
    form.append("file", new Blob([BYTES], { type: "image/png" }));
    for (
      const [name, body] of Object.entries({
        "raw bytes.png": BYTES,
        "blob.png": new Blob([BYTES], { type: "image/png" }),
        "form.png": form,
        "stream.png": new Blob([BYTES]).stream(),
      })
    ) {
      const path = `${a}/kinds/${name}`;
      const options = { contentType: "image/png", metadata: { n: "é" } };
      const { data } = await mine.upload(path, body, options);
      assert.equal(data.fullPath, `docs/${path}`);
      assert.deepEqual(await (await mine.download(path)).data.bytes(), BYTES);
      const { id, size, contentType, metadata, cacheControl } =
        (await mine.info(path)).data;
      assert.deepEqual(
        [id, size, contentType, metadata, cacheControl],
        [data.id, 256, "image/png", { n: "é" }, "max-age=3600"],
      );
    }
  });

  await t.step("the policies keep one user from another's files", async () => {
    const path = `${a}/note`;
    await mine.upload(path, "mine");
    assert.deepEqual([
      await status(theirs.download(path)),
      await status(guest.from("docs").download(path)),
      await status(theirs.upload(`${a}/new`, "x")),
      await status(theirs.update(path, "x")),
      await status(theirs.move(path, `${b}/note`)),
      await status(theirs.copy(path, `${b}/note`)),
      await status(mine.move(path, `${b}/note`)),
      await status(mine.copy(path, `${b}/note`)),
      await status(theirs.createSignedUrl(path, 60)),
      await status(theirs.createSignedUploadUrl(`${a}/new`)),
    ], ["404", "404", "403", "403", "404", "404", "403", "403", "404", "403"]);
    assert.deepEqual(await names(theirs.list(a)), []);
    assert.deepEqual(await names(theirs.remove([path])), []);
    assert.equal((await theirs.exists(path)).data, false);
    assert.equal(await text(server.from("docs").download(path)), "mine");
  });

  await t.step("an upload takes only insert, and an upsert more", async () => {
    const inbox = (await client(keys.publishable.default, "auth0|1"))
      .from("inbox");
    assert.equal(await status(inbox.upload("a", "1")), "ok");
    assert.equal(await status(inbox.upload("a", "2")), "409");
    assert.equal(await status(inbox.upload("a", "2", { upsert: true })), "403");
    await mine.upload(`${a}/note`, "newer", { upsert: true });
    assert.equal(await text(mine.download(`${a}/note`)), "newer");
  });

  await t.step("a policy can tell a download from a listing", async () => {
    const unlisted = guest.from("unlisted");
    assert.equal(await text(unlisted.download("a.txt")), "seeded");
    assert.deepEqual(await names(unlisted.list()), []);
  });

  await t.step("files are copied, moved, listed and removed", async () => {
    await mine.copy(`${a}/note`, `${a}/copy`);
    await mine.move(`${a}/note`, `${a}/Moved`);
    assert.equal(await text(mine.download(`${a}/Moved`)), "newer");
    assert.deepEqual(await names(mine.list(a)), ["copy", "kinds", "Moved"]);
    assert.deepEqual(await names(mine.list(a, { search: "mo" })), ["Moved"]);
    const sortBy = { column: "name", order: "desc" };
    assert.deepEqual(
      await names(mine.list(`${a}/`, { sortBy, limit: 2, offset: 1 })),
      ["kinds", "copy"],
    );
    const page = { prefix: `${a}/`, with_delimiter: true, limit: 2 };
    const { data: first } = await mine.listV2(page);
    const { data: last } = await mine.listV2({
      ...page,
      cursor: first.nextCursor,
    });
    assert.deepEqual(
      [first.objects.length, last.folders[0].name, last.hasNext],
      [2, `${a}/kinds/`, false],
    );
    assert.deepEqual(await names(mine.remove([`${a}/Moved`])), [`${a}/Moved`]);
    assert.equal(await text(mine.download(`${a}/copy`)), "newer");
    const { rows } = await database.postgres.exec(
      "select id from keygate_local.files except select id from storage.objects",
    );
    assert.deepEqual(rows, []);
  });

  await t.step("a public URL opens a public bucket and no other", async () => {
    const open = (bucket, path) =>
      get(guest.from(bucket).getPublicUrl(path).data.publicUrl);
    const logo = await open("pictures", "logos/a.svg");
    assert.equal(logo.headers.get("content-type"), "image/svg+xml");
    assert.equal(await logo.text(), "<svg/>");
    assert.equal((await open("unlisted", "a.txt")).status, 400);
    assert.deepEqual(await names(guest.from("pictures").list()), []);
  });

  await t.step("a signed URL opens one file, for a time", async () => {
    const path = `${a}/kinds/raw bytes.png`;
    const { signedUrl } = (await mine.createSignedUrl(path, 60)).data;
    assert.deepEqual(await (await get(signedUrl)).bytes(), BYTES);
    const expired = await sign(
      { url: `docs/${path}`, scope: "download", exp: 1 },
      keys.jwtSecret,
    );
    for (
      const [url, method] of [
        [signedUrl.replace("raw%20bytes", "blob"), "GET"],
        [signedUrl.replace(/token=.*/, `token=${expired}`), "GET"],
        [signedUrl.replace("/sign/", "/upload/sign/"), "PUT"],
      ]
    ) assert.equal((await get(url, { method })).status, 400, url);
    const { data } = await mine.createSignedUrls([`${a}/copy`, "other"], 60);
    assert.equal(await (await get(data[0].signedUrl)).text(), "newer");
    assert.equal(data[1].signedUrl, null);
  });

  await t.step("a signed upload belongs to whoever signed it", async () => {
    const { path, token } = (await mine.createSignedUploadUrl(`${a}/up`)).data;
    const send = () =>
      guest.from("docs").uploadToSignedUrl(path, token, new Blob(["up"]));
    assert.deepEqual([await status(send()), await status(send())], [
      "ok",
      "409",
    ]);
    const { rows } = await database.postgres.query(
      "select owner, owner_id from storage.objects where name = $1",
      [path],
    );
    assert.deepEqual(rows, [{ owner: a, owner_id: a }]);
  });

  await t.step("sizes, types and names are limited", async () => {
    const send = (bucket, size, contentType, name = crypto.randomUUID()) =>
      status(
        server.from(bucket).upload(name, new Uint8Array(size), { contentType }),
      );
    assert.deepEqual([
      await send("pictures", 1024, "image/png"),
      await send("pictures", 1025, "image/png"),
      await send("pictures", 1, "text/plain"),
      await send("later", 2 * 1024 ** 2, "text/plain"),
      await send("later", 2 * 1024 ** 2 + 1, "text/plain"),
      await send("later", 1, "text/plain", "é"),
      await send("missing", 1, "text/plain"),
    ], ["ok", "413", "415", "ok", "413", "400", "404"]);
  });

  await t.step("buckets are managed under policies too", async () => {
    assert.equal(await status(guest.createBucket("new")), "403");
    assert.deepEqual(await names(guest.listBuckets()), []);
    await server.createBucket("new", { public: false, fileSizeLimit: "1kb" });
    assert.equal(await status(server.createBucket("new")), "409");
    await server.updateBucket("new", { public: true });
    const { data } = await server.getBucket("new");
    assert.deepEqual([data.public, data.file_size_limit], [true, 1000]);
    await server.from("new").upload("a", "a");
    assert.equal(await status(server.deleteBucket("new")), "409");
    assert.equal(await status(guest.emptyBucket("new")), "404");
    await server.emptyBucket("new");
    assert.equal(await status(guest.deleteBucket("new")), "404");
    await server.deleteBucket("new");
    assert.deepEqual(
      await names(server.listBuckets()),
      ["docs", "inbox", "later", "pictures", "unlisted"],
    );
  });

  await t.step("what a scratch stores or removes is undone", async () => {
    const bytes = new TextEncoder().encode("kept");
    await putFile(database.postgres, { bucket: "docs", name: "k", bytes });
    {
      await using scratch = database.scratch();
      const through = createGateway(keys, scratch.fetch);
      const docs = (await client(keys.secret.default, undefined, through))
        .from("docs");
      assert.equal(await text(docs.download("k")), "kept");
      assert.equal(scratch.wrote, false);
      await docs.remove(["k"]);
      await docs.upload("added", "x");
      assert.equal(await status(docs.download("k")), "404");
      assert.equal(await text(docs.download("added")), "x");
      assert.equal(scratch.wrote, true);
    }
    assert.equal(await text(server.from("docs").download("k")), "kept");
    assert.equal(await status(server.from("docs").download("added")), "404");
  });
});
