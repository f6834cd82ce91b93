import assert from "node:assert/strict";
import { bootFunction } from "../../tools/local/runtime/boot.ts";
import { retry } from "../../tools/local/shims/async.ts";
import * as base64 from "../../tools/local/shims/base64.ts";
import * as base64url from "../../tools/local/shims/base64url.ts";
import * as std from "../../tools/local/shims/crypto.ts";
import * as djwt from "../../tools/local/shims/djwt.ts";
import * as hex from "../../tools/local/shims/hex.ts";
import { hmac } from "../../tools/local/shims/hmac.ts";
import { getCookies, Status } from "../../tools/local/shims/http.ts";
import { pick } from "../../tools/local/shims/pick.ts";
import * as uuid from "../../tools/local/shims/uuid.ts";

const bytes = (text) => new TextEncoder().encode(text);

Deno.test("the stand-ins for std give the known values", async () => {
  const digest = async (name) =>
    std.toHashString(await std.crypto.subtle.digest(name, bytes("abc")));
  let tries = 0;
  for (
    const [actual, expected] of [
      [base64.encode("???>"), "Pz8/Pg=="],
      [base64url.encode(bytes("x???>").subarray(1)), "Pz8_Pg"],
      [base64.decode("Pz8/Pg=="), bytes("???>")],
      [base64url.decode("Pz8_Pg"), bytes("???>")],
      [hex.encode(bytes("a").buffer), bytes("61")],
      [hex.decodeHex("61"), bytes("a")],
      [await digest("MD5"), "900150983cd24fb0d6963f7d28e17f72"],
      [
        await digest({ name: "SHA-1" }),
        "a9993e364706816aba3e25717850c26c9cd0d89d",
      ],
      [
        ["a", "b", "ab"].map((other) =>
          std.timingSafeEqual(bytes("a"), bytes(other))
        ),
        [true, false, false],
      ],
      [[std.crypto.randomUUID(), "x"].map(uuid.v4.validate), [true, false]],
      [
        hmac("sha1", "Jefe", "what do ya want for nothing?", "utf8", "hex"),
        "effcdf6ae5eb2fa2d27416d5f184df9c259a7c79",
      ],
      [getCookies(new Headers({ cookie: "a=1; b=x=y" })), { a: "1", b: "x=y" }],
      [[Status.OK, Status.NotFound], [200, 404]],
      [
        await retry(() => ++tries < 3 ? assert.fail() : tries, {
          minTimeout: 1,
        }),
        3,
      ],
    ]
  ) assert.deepEqual(actual, expected);
  assert.throws(() => base64.decode("*"));
});

Deno.test("a CommonJS package's members are its exports, as on a CDN", () => {
  assert.equal(pick({ default: { a: 1 } }, "a", "url"), 1);
  assert.equal(
    pick({ default: { __esModule: true, default: 2 } }, "default", "url"),
    2,
  );
  assert.throws(pick({}, "a", "url"), /a of url is not available/);
});

Deno.test("the stand-in for djwt refuses a forged or expired token", async () => {
  const [key, other] = await Promise.all(
    [1, 2].map(() =>
      std.crypto.subtle.generateKey({ name: "HMAC", hash: "SHA-256" }, false, [
        "sign",
        "verify",
      ])
    ),
  );
  const token = (seconds) =>
    djwt.create({ alg: "HS256" }, {
      sub: "a",
      exp: djwt.getNumericDate(seconds),
    }, key);
  assert.equal((await djwt.verify(await token(60), key)).sub, "a");
  assert.equal(djwt.decode(await token(60))[1].sub, "a");
  await assert.rejects(djwt.verify(await token(60), other), /signature/);
  await assert.rejects(djwt.verify(await token(-60), key), /exp/);
});

Deno.test("the stand-in for oak routes, and runs middleware that refuses", async () => {
  const from = (name) =>
    import.meta.resolve(`../../tools/local/shims/${name}.ts`);
  const serve = await bootFunction(
    `data:application/javascript,${
      encodeURIComponent(`
      import { Application, Router } from "${from("oak")}";
      import { oakCors } from "${from("oak_cors")}";
      const admin = new Router()
        .use((context) => context.throw(403))
        .get("/all", ({ response }) => response.body = "all");
      const router = new Router({ prefix: "/f" })
        .get("/notes/:id", ({ params, response }) => response.body = params)
        .post("/old", async ({ request, response }) => response.body = await request.body({ type: "json" }).value)
        .post("/new", async ({ request, response }) => response.body = await request.body.json())
        .use("/admin", admin.routes());
      await new Application().use(oakCors(), router.routes(), router.allowedMethods()).listen({ port: 1 });`)
    }`,
  );
  for (
    const [route, expected] of [
      ["GET /f/notes/7", '200 {"id":"7"}'],
      ["POST /f/old", "200 [1]"],
      ["POST /f/new/", "200 [1]"],
      ["GET /f/admin/all", "403 Forbidden"],
      ["GET /f/new", "405 "],
      ["GET /f/none", "404 "],
      ["OPTIONS /f/new", "204 "],
    ]
  ) {
    const [method, path] = route.split(" ");
    const response = await serve(
      new Request(`http://localhost${path}`, {
        method,
        body: method === "POST" ? "[1]" : null,
      }),
    );
    assert.equal(
      `${response.status} ${await response.text()}`,
      expected,
      route,
    );
  }
});
