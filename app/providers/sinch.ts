import type {
  SinchConversationOptions,
  SinchSmsOptions,
  SinchWebhooksOptions,
} from "@messaging/sdk/sinch";
import { secret, setting, text, url } from "../setting.ts";
import type { SettingReader } from "../setting_reader.ts";
import { guardedCallbackUrl, guardedRoute, guardedSettings } from "./credentials.ts";
import type { ClientSetup, ProviderSetup, SourceSetup } from "./setup.ts";

const SMS_WEBHOOK = "SINCH_SMS_WEBHOOK_";
const CONVERSATION_WEBHOOK = "SINCH_CONVERSATION_WEBHOOK_";

const PROJECT = {
  SINCH_PROJECT_ID: setting(text, "For sinch-conversation, or sinch-sms with no service plan"),
  SINCH_KEY_ID: setting(text, "The id of that project's key"),
  SINCH_KEY_SECRET: setting(secret, "That key's secret"),
  SINCH_REGION: setting(text, "The account's region", "us"),
};

const SINCH_SMS = {
  SINCH_SERVICE_PLAN_ID: setting(text, "For sinch-sms"),
  SINCH_API_TOKEN: setting(secret, "That service plan's token"),
  SINCH_SMS_BASE_URL: setting(url, "Replaces the provider's address"),
  ...PROJECT,
  ...guardedSettings(SMS_WEBHOOK),
};

const SINCH_CONVERSATION = {
  SINCH_APP_ID: setting(text, "For sinch-conversation"),
  SINCH_CONVERSATION_BASE_URL: setting(url, "Replaces the provider's address"),
  ...PROJECT,
  ...guardedSettings(CONVERSATION_WEBHOOK),
};

const smsSource: SourceSetup<typeof SINCH_SMS, SinchWebhooksOptions> = {
  listed: ["SINCH_SMS_WEBHOOK_SECRET"],
  options: (settings) => guardedRoute(settings, SMS_WEBHOOK),
  create: async (options) => (await import("@messaging/sdk/sinch")).sinchSmsWebhooks(options),
};

const smsClient: ClientSetup<typeof SINCH_SMS, SinchSmsOptions> = {
  listed: ["SINCH_SERVICE_PLAN_ID", "SINCH_API_TOKEN", "SINCH_REGION"],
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
export const sinchSms: ProviderSetup<typeof SINCH_SMS> = {
  settings: SINCH_SMS,
  source: smsSource,
  client: smsClient,
  simulator: {
    ids: ["SINCH_SERVICE_PLAN_ID"],
    token: "SINCH_API_TOKEN",
    signer: "SINCH_SMS_WEBHOOK_SECRET",
  },
};

const conversationSource: SourceSetup<typeof SINCH_CONVERSATION, SinchWebhooksOptions> = {
  listed: ["SINCH_CONVERSATION_WEBHOOK_SECRET"],
  options: (settings) => guardedRoute(settings, CONVERSATION_WEBHOOK),
  create: async (options) =>
    (await import("@messaging/sdk/sinch")).sinchConversationWebhooks(options),
};

const conversationClient: ClientSetup<typeof SINCH_CONVERSATION, SinchConversationOptions> = {
  listed: ["SINCH_APP_ID", "SINCH_PROJECT_ID", "SINCH_KEY_ID", "SINCH_KEY_SECRET"],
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
export const sinchConversation: ProviderSetup<typeof SINCH_CONVERSATION> = {
  settings: SINCH_CONVERSATION,
  source: conversationSource,
  client: conversationClient,
  simulator: {
    ids: ["SINCH_PROJECT_ID", "SINCH_KEY_ID", "SINCH_APP_ID"],
    token: "SINCH_KEY_SECRET",
    signer: "SINCH_CONVERSATION_WEBHOOK_SECRET",
  },
};

function usesProjectKey(settings: SettingReader<typeof SINCH_SMS>): boolean {
  return Boolean(settings.get("SINCH_PROJECT_ID")) && !settings.get("SINCH_SERVICE_PLAN_ID");
}

function projectKey(
  settings: SettingReader<typeof PROJECT>,
): { projectId: string; keyId: string; keySecret: string } {
  return {
    projectId: settings.required("SINCH_PROJECT_ID"),
    keyId: settings.required("SINCH_KEY_ID"),
    keySecret: settings.required("SINCH_KEY_SECRET"),
  };
}

/** The client checks the region, and its error lists those that exist. */
function region(settings: SettingReader<typeof PROJECT>): "us" {
  return settings.get("SINCH_REGION") as "us";
}
