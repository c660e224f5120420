import type {
  SinchConversationOptions,
  SinchSmsOptions,
  SinchWebhooksOptions,
} from "@messaging/sdk/sinch";
import type { Settings } from "../settings.ts";
import { GUARDED, guardedCallbackUrl, guardedRoute } from "./credentials.ts";
import { type ClientSetup, type ProviderSetup, settingNames, type SourceSetup } from "./setup.ts";

const SMS_WEBHOOK = "SINCH_SMS_WEBHOOK_";
const CONVERSATION_WEBHOOK = "SINCH_CONVERSATION_WEBHOOK_";

const smsSource: SourceSetup<SinchWebhooksOptions> = {
  help: {
    SINCH_SMS_WEBHOOK_SECRET:
      "Turns on the route of Sinch's SMS API, as do _URL_TOKEN, _BASIC_AUTH and _HEADER",
  },
  options: (settings) => guardedRoute(settings, SMS_WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/sinch")).sinchSmsWebhooks(options),
};

const smsClient: ClientSetup<SinchSmsOptions> = {
  help: {
    SINCH_API_TOKEN: "For sinch-sms, with SINCH_SERVICE_PLAN_ID and SINCH_REGION",
    SINCH_KEY_SECRET: "Or this, with SINCH_KEY_ID and SINCH_PROJECT_ID",
  },
  urlSetting: "SINCH_SMS_BASE_URL",
  host: (settings) =>
    `${usesProjectKey(settings) ? "zt." : ""}${region(settings)}.sms.api.sinch.com`,
  credentials: "SINCH_REGION, and SINCH_API_TOKEN or SINCH_KEY_SECRET",
  options: (settings) => ({
    ...usesProjectKey(settings) ? projectKey(settings) : {
      servicePlanId: settings.required("SINCH_SERVICE_PLAN_ID"),
      apiToken: settings.required("SINCH_API_TOKEN"),
    },
    region: region(settings),
    callbackUrl: guardedCallbackUrl(settings, {
      provider: "sinch-sms",
      prefix: SMS_WEBHOOK,
      takesBasic: true,
    }),
  }),
  create: async (options) => new (await import("@messaging/sdk/sinch")).SinchSmsClient(options),
};

/** Sinch's SMS API. */
export const sinchSms: ProviderSetup = {
  settings: [
    ...settingNames(
      "SINCH_",
      "API_TOKEN KEY_ID KEY_SECRET PROJECT_ID REGION SERVICE_PLAN_ID SMS_BASE_URL",
    ),
    ...settingNames(SMS_WEBHOOK, GUARDED),
  ],
  source: smsSource,
  client: smsClient,
  simulator: {
    ids: ["SINCH_SERVICE_PLAN_ID"],
    token: "SINCH_API_TOKEN",
    signer: "SINCH_SMS_WEBHOOK_SECRET",
  },
};

const conversationSource: SourceSetup<SinchWebhooksOptions> = {
  help: { SINCH_CONVERSATION_WEBHOOK_SECRET: "The same for Sinch's Conversation API" },
  options: (settings) => guardedRoute(settings, CONVERSATION_WEBHOOK),
  create: async (options) =>
    (await import("@messaging/sdk/sinch")).sinchConversationWebhooks(options),
};

const conversationClient: ClientSetup<SinchConversationOptions> = {
  help: { SINCH_APP_ID: "For sinch-conversation, with that key" },
  urlSetting: "SINCH_CONVERSATION_BASE_URL",
  host: (settings) => `${region(settings)}.conversation.api.sinch.com`,
  credentials: "SINCH_REGION, SINCH_KEY_ID and SINCH_KEY_SECRET",
  // Reports go to the app's webhook. A URL of the send's own would be signed with another secret.
  options: (settings) => ({
    ...projectKey(settings),
    appId: settings.required("SINCH_APP_ID"),
    region: region(settings),
  }),
  create: async (options) =>
    new (await import("@messaging/sdk/sinch")).SinchConversationClient(options),
};

/** Sinch's Conversation API. */
export const sinchConversation: ProviderSetup = {
  settings: [
    ...settingNames("SINCH_", "APP_ID CONVERSATION_BASE_URL KEY_ID KEY_SECRET PROJECT_ID REGION"),
    ...settingNames(CONVERSATION_WEBHOOK, GUARDED),
  ],
  source: conversationSource,
  client: conversationClient,
  simulator: {
    ids: ["SINCH_PROJECT_ID", "SINCH_KEY_ID", "SINCH_APP_ID"],
    token: "SINCH_KEY_SECRET",
    signer: "SINCH_CONVERSATION_WEBHOOK_SECRET",
  },
};

function usesProjectKey(settings: Settings): boolean {
  return Boolean(settings.text("SINCH_PROJECT_ID")) && !settings.text("SINCH_SERVICE_PLAN_ID");
}

function projectKey(settings: Settings): { projectId: string; keyId: string; keySecret: string } {
  return {
    projectId: settings.required("SINCH_PROJECT_ID"),
    keyId: settings.required("SINCH_KEY_ID"),
    keySecret: settings.required("SINCH_KEY_SECRET"),
  };
}

/** The client checks the region, and its error lists those that exist. */
function region(settings: Settings): "us" {
  return (settings.text("SINCH_REGION") ?? "us") as "us";
}
