import assert from "node:assert/strict";
import { test } from "node:test";
import { recordingServer } from "../support/net.ts";
import { ada, onEachStore } from "../support/outboxes.ts";
import { stores } from "../support/stores.ts";
import { CONSOLE_TOKEN, setUp } from "./set_up.ts";

const [sqlite] = stores;

/** Opens the sign-in link, and gives the cookie that a browser would send from then on. */
async function signIn(server) {
  const response = await fetch(`${server.url}/?token=${CONSOLE_TOKEN}`, {
    redirect: "manual",
  });
  await response.body?.cancel();
  return response.headers.get("set-cookie").split(";")[0];
}

onEachStore(
  "a reply whose outcome is unknown is repeated only when asked",
  async ({ t, url }) => {
    const provider = await recordingServer(
      t,
      (_, response) => void response.destroy(),
    );
    const { request, call, page } = await setUp(t, url, [], {
      SINCH_SMS_BASE_URL: provider.url,
    });
    const reply = (fields) =>
      request(
        `/conversations/${ada}`,
        "POST",
        new URLSearchParams({ content: "Hi", ...fields }),
      );
    await reply({ id: "first-form" });
    const { items: [first] } = await call("GET", "/messages");
    assert.equal(first.state, "unknown");

    const unasked = await reply({ id: "second-form" });
    assert.equal(provider.requests.length, 1);
    assert.match(
      await page(unasked.headers.get("location")),
      /not sent a second time/,
    );

    await reply({ id: "second-form", again: first.key });
    assert.equal(provider.requests.length, 2);
  },
);

test("a POST that has the cookie is refused unless it has an Origin", async (t) => {
  const { inbox, server } = await setUp(t, await sqlite.create(t));
  const cookie = await signIn(server);
  const addOptOut = (headers) =>
    fetch(`${server.url}/opt-outs`, {
      method: "POST",
      body: new URLSearchParams({ address: ada }),
      redirect: "manual",
      headers,
    });

  const withoutOrigin = await addOptOut({ cookie });
  assert.equal(withoutOrigin.status, 403);
  assert.match(await withoutOrigin.text(), /came from another site/);
  assert.equal(await inbox.optOuts.get(ada), undefined);

  const withOrigin = await addOptOut({ cookie, origin: server.url });
  assert.equal(withOrigin.status, 303);
  assert.equal((await inbox.optOuts.get(ada)).address, ada);
});
