// Called directly, since a gateway may turn away a broken handshake by itself.
import { environmentOf } from "../../tools/local/gateway/keys.ts";
import { both, expect, scenario, UPGRADE } from "../support/project.ts";

scenario("echo answers an incomplete handshake with 426", async (p) => {
  for (const [name, value] of Object.entries(environmentOf(p.keys, p.url))) {
    Deno.env.set(name, value);
  }
  const { default: echo } = await import("../../functions/echo/index.ts");
  for (
    const [method, headers] of [["GET", { upgrade: "websocket" }], [
      "GET",
      UPGRADE,
    ], ["POST", UPGRADE]]
  ) {
    const request = new Request("http://localhost/echo", {
      method,
      headers: { ...both(p.pub, p.user), ...headers },
    });
    await expect(echo.fetch(request), "426 upgrade_required");
  }
});
