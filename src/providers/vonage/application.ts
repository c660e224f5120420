import { fromBase64 } from "../../core/bytes.ts";
import { checkField, requireText, requireToken } from "../../core/validate.ts";
import { writeJwt } from "./jwt.ts";

const RS256 = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
const LIFETIME_SECONDS = 900;
const KEY_RULE = "must be the text of the application's private.key, " +
  "from -----BEGIN PRIVATE KEY----- to its last line";

/** A Vonage application, which proves itself with tokens that it signs. */
export class Application {
  readonly #id: string;
  readonly #bytes: Uint8Array;
  #key: CryptoKey | undefined;

  constructor(id: unknown, privateKey: unknown) {
    this.#id = requireToken("applicationId", id);
    // A setting of one line has "\n" in place of each line break.
    const pem = requireText("privateKey", privateKey).replace(/\\[rn]/g, "\n");
    const [, base64 = ""] = /-BEGIN PRIVATE KEY-+([^-]+)-+END/.exec(pem) ?? [];
    const bytes = fromBase64(base64);
    checkField("privateKey", bytes?.length, KEY_RULE);
    this.#bytes = bytes;
  }

  /** Imports the private key, once. */
  async key(): Promise<CryptoKey> {
    this.#key ??= await crypto.subtle
      .importKey("pkcs8", this.#bytes as BufferSource, RS256, false, ["sign"])
      .catch(() => undefined);
    checkField("privateKey", this.#key, KEY_RULE);
    return this.#key;
  }

  /** A token for one request. */
  async token(): Promise<string> {
    const key = await this.key();
    const iat = Math.floor(Date.now() / 1000);
    return await writeJwt(
      "RS256",
      { application_id: this.#id, jti: crypto.randomUUID(), iat, exp: iat + LIFETIME_SECONDS },
      async (data) => new Uint8Array(await crypto.subtle.sign(RS256, key, data as BufferSource)),
    );
  }
}
