/** XML cannot hold most controls, half a surrogate pair, U+FFFE or U+FFFF, even as references. */
const NOT_XML = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

/** A `Response` document around some XML, as Plivo and Twilio want it. */
export function xmlResponse(inner: string | undefined, type: string): Response {
  const root = inner ? `<Response>${inner}</Response>` : "<Response/>";
  return new Response(`<?xml version="1.0" encoding="utf-8"?>${root}`, {
    headers: { "content-type": `${type}; charset=utf-8` },
  });
}

/** Makes text safe in an element, or in an attribute between double quotes. */
export function escapeXml(text: string): string {
  return text.replace(NOT_XML, "\ufffd")
    .replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;")
    .replaceAll('"', "&quot;").replaceAll("\r", "&#13;");
}
