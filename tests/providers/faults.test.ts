import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { infobipWebhooks } from "@messaging/sdk/infobip";
import { Outbox } from "@messaging/sdk/outbox";
import { TwilioClient, twilioWebhooks } from "@messaging/sdk/twilio";
import { ada, hello, numbers, onEachStore } from "../support/outboxes.ts";
import { providerApi } from "../support/provider_api.ts";
import { eventsOf, secret } from "../support/providers.ts";
import { fakeSender } from "../support/senders.ts";

const [wrong, right] = ["+12025550198", "+12025550199"];

/** A Twilio that refuses the wrong sender with this code. */
async function refusing(t, code) {
  const api = await providerApi(t, ({ body }, response) => {
    if (new URLSearchParams(body).get("From") !== wrong) return undefined;
    return response.writeHead(400).end(
      JSON.stringify({ code, message: "Twilio's words", status: 400 }),
    );
  });
  return [new TwilioClient({ accountSid: "AC1", authToken: "credential", baseUrl: api.url }), api];
}

onEachStore(
  "a wrong sender or account leaves the message pending, to be corrected",
  async ({ t, inbox }) => {
    for (
      const [code, fault] of [[21606, "sender"], [21212, "sender"], [21703, "sender"], [
        63007,
        "sender",
      ], [21609, "account"]]
    ) {
      const [client] = await refusing(t, code);
      const outbox = new Outbox(inbox, { client, from: wrong });
      const key = `${code}`;
      const codeAndWordsFirst = new RegExp(`^${code}: the [\\w ]+ \\(Twilio's words\\)$`);
      await assert.rejects(outbox.send({ ...hello, key }), { message: codeAndWordsFirst });
      const record = await outbox.get(key);
      assert.deepEqual([record.state, record.failureCode, record.fault], ["pending", key, fault]);
      assert.match(record.reason, codeAndWordsFirst);
      const resent = await outbox.resend(key, { from: right });
      assert.deepEqual([resent.state, resent.from, resent.fault], ["sent", right, undefined]);
    }
  },
);

onEachStore(
  "a wrong sender falls back, and uses up no key of a broadcast",
  async ({ t, inbox }) => {
    const [client, api] = await refusing(t, 21606);
    const fallbacks = [{ client: fakeSender(), from: right }];
    assert.equal(
      (await new Outbox(inbox, { client, from: wrong, fallbacks }).send(hello)).provider,
      "plivo",
    );

    const outbox = new Outbox(inbox, { client, from: wrong });
    const recipients = numbers(200).map((phone) => ({ phone }));
    await assert.rejects(broadcast({ outbox, content: "Hi", recipients }), /21606/);
    assert.equal((await outbox.stats()).states.failed, 0);
    assert(api.requests.length < 50, `${api.requests.length} requests`);
  },
);

onEachStore(
  "only what the vendor calls an invalid number cannot be sent again",
  async ({ inbox, on }) => {
    const byTwilio = (ErrorCode) => (MessageSid) =>
      eventsOf(twilioWebhooks({ secret }), { MessageSid, MessageStatus: "undelivered", ErrorCode });
    const expired = (messageId) =>
      eventsOf(infobipWebhooks({ secret }), {
        results: [{
          messageId,
          to: ada.slice(1),
          status: { groupId: 4, groupName: "EXPIRED", name: "EXPIRED_EXPIRED" },
          error: { id: 4096, name: "EC_INVALID_PDU_FORMAT", permanent: true },
        }],
      });
    const cases = [["twilio", byTwilio("30005")], ["twilio", byTwilio("30006")], [
      "infobip",
      expired,
    ], ["twilio", byTwilio("21211")]];
    const results = [];
    for (const [index, [provider, report]] of cases.entries()) {
      const key = `k${index}`;
      const answer = (n) => ({
        provider,
        accepted: [{ to: ada, messageId: `${key}-${n}` }],
        refused: [],
      });
      const { outbox } = on(undefined, { client: fakeSender(answer, { provider }) });
      await inbox.add(await report((await outbox.send({ ...hello, key })).messageId));
      assert.equal((await outbox.get(key)).delivery, "failed");
      results.push(await outbox.resend(key).then(({ state }) => state, ({ problem }) => problem));
    }
    assert.deepEqual(results, ["sent", "sent", "sent", "conflict"]);
  },
);
