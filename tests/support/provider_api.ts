import { recordingServer } from "./net.ts";

/**
 * A loopback stand-in for the sending APIs of Sinch, Plivo and Infobip. It accepts every recipient
 * whose number does not end in 00. `override(request, response)` may answer first.
 */
export async function providerApi(t, override = () => {}) {
  let serial = 0;
  const isRefused = (number) => number.endsWith("00");
  return await recordingServer(t, async (request, response) => {
    const answer = await override(request, response);
    if (answer !== undefined) return answer;
    const { url } = request;
    if (url === "/oauth2/token") {
      return { access_token: `access-token-${++serial}`, expires_in: 3600 };
    }
    const body = JSON.parse(request.body || "{}");
    if (url.includes("/dry_run")) {
      const per_recipient = body.to.map((to) => ({ recipient: to.slice(1), number_of_parts: 2 }));
      return {
        number_of_recipients: body.to.length,
        number_of_messages: 2 * body.to.length,
        per_recipient,
      };
    }
    if (url.includes("/delivery_report/")) {
      return {
        batch_id: "B1",
        recipient: "12025550101",
        status: "Delivered",
        code: 0,
        at: "2026-01-15T11:59:58Z",
      };
    }
    if (url.includes("/delivery_report")) {
      const statuses = [{ code: 402, status: "Aborted", count: 1, recipients: ["12025550101"] }];
      return { batch_id: "B1", total_message_count: 1, statuses };
    }
    if (url.endsWith("/batches")) return { ...body, id: `batch-${++serial}` };
    if (url.endsWith("/messages:send")) return { message_id: `message-${++serial}` };
    if (url.endsWith("/Message/")) {
      const numbers = body.dst.split("<").map((number) => number.slice(1));
      return {
        api_id: "a",
        message_uuid: numbers.filter((number) => !isRefused(number)).map((number) =>
          `id-${number}`
        ),
        invalid_number: numbers.filter(isRefused),
      };
    }
    return {
      messages: body.messages[0].destinations.toReversed().map(({ to }) => ({
        messageId: `id-${to}`,
        destination: to,
        status: isRefused(to)
          ? {
            groupId: 5,
            groupName: "REJECTED",
            name: "REJECTED_DND",
            description: "Do not disturb",
          }
          : { groupId: 1, groupName: "PENDING", name: "PENDING_ACCEPTED" },
      })),
    };
  });
}

/** The settings that send through Sinch's SMS API at `url`. */
export const sinchEnv = (url) => ({
  SINCH_SERVICE_PLAN_ID: "plan",
  SINCH_API_TOKEN: "token",
  SINCH_SMS_BASE_URL: url,
});
