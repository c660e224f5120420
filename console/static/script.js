// What runs in the browser. Without it, pages still work, but do not update or count segments.

const UPDATE_MS = 2_000;
const DAY = { month: "short", day: "numeric" };
const CLOCK = { hour: "numeric", minute: "2-digit", timeZoneName: "short" };
const FORMATS = {
  full: new Intl.DateTimeFormat([], { ...DAY, ...CLOCK, second: "2-digit" }),
  clock: new Intl.DateTimeFormat([], CLOCK),
  hour: new Intl.DateTimeFormat([], { ...DAY, ...CLOCK }),
  day: new Intl.DateTimeFormat([], DAY),
};
const UNITS = [["day", 86_400_000], ["hour", 3_600_000], ["minute", 60_000]];

/** The markup that each live part was last given, since showing its times changes it. */
const shown = new Map(
  [...document.querySelectorAll(".live")].map((part) => [part, part.innerHTML]),
);

function wordTime(date, format) {
  if (format === "relative") {
    const ms = Date.now() - date;
    const [unit, length] = UNITS.find(([, length]) => ms >= length) ?? [];
    return unit
      ? new Intl.RelativeTimeFormat("en").format(-Math.floor(ms / length), unit)
      : "just now";
  }
  const isToday = date.toDateString() === new Date().toDateString();
  return FORMATS[format === "clock" && !isToday ? "hour" : format].format(date);
}

function showTimes(root) {
  for (const time of root.querySelectorAll("time")) {
    const date = new Date(time.dateTime);
    const words = wordTime(date, time.dataset.format);
    time.title ||= FORMATS.full.format(date);
    if (time.textContent !== words) time.textContent = words;
  }
}

/** Moves a form's times from UTC to the zone in which every other time is shown. */
function useOwnZone({ form }) {
  const { timeZone } = FORMATS.full.resolvedOptions();
  for (const input of form.querySelectorAll("[type=datetime-local]")) {
    for (const each of [input, form.elements[`was:${input.name}`]]) {
      if (!each?.defaultValue) continue;
      const date = new Date(`${each.defaultValue}Z`);
      const local = new Date(date - date.getTimezoneOffset() * 60_000);
      each.defaultValue = local.toISOString().slice(0, 16);
    }
  }
  form.elements.zone.value = form.querySelector(".zone").textContent = timeZone;
}

/**
 * Whether replacing a part would take something away from under the reader's keyboard or pointer.
 */
function isInUse(part) {
  const selection = getSelection();
  return part.querySelector(
    ":is(a, button, summary):focus-visible, details[open], tbody tr:hover",
  ) ||
    !selection.isCollapsed && selection.containsNode(part, true);
}

/**
 * The item that is being read, and where it is. Nobody is reading further back if the newest end is
 * in view.
 */
function findPlace(part) {
  const chat = part.querySelector(".chat");
  const top = chat?.getBoundingClientRect().top ?? 0;
  if (Math.abs(chat?.scrollTop ?? scrollY) < 4) return undefined;
  const items = [...part.querySelectorAll("[data-key]")];
  const visible = (chat ? items.reverse() : items).find((item) =>
    item.getBoundingClientRect().top >= top
  );
  return visible && { key: visible.dataset.key, top: visible.getBoundingClientRect().top };
}

function replace(part, next) {
  const place = findPlace(part);
  const itemIn = (root) => root.querySelector(`[data-key="${CSS.escape(place.key)}"]`);
  // What is being read has moved on to the next page, so the old version stays.
  if (place && !itemIn(next)) return;
  const chatHadFocus = part.querySelector(".chat:focus");
  shown.set(part, next.innerHTML);
  showTimes(next);
  part.replaceChildren(...next.childNodes);
  const chat = part.querySelector(".chat");
  if (chatHadFocus) chat?.focus({ preventScroll: true });
  if (place) (chat ?? globalThis).scrollBy(0, itemIn(part).getBoundingClientRect().top - place.top);
}

async function update() {
  const reply = await fetch(location.href).catch(() => undefined);
  const page = new DOMParser().parseFromString(await reply?.text() ?? "", "text/html");
  const problem = page.getElementById("problem")?.textContent ?? "";
  Object.assign(document.getElementById("offline"), {
    hidden: Boolean(reply?.ok),
    textContent: `This page cannot update just now. ${problem}`,
  });
  showTimes(document);
  for (const [part, markup] of shown) {
    const next = page.getElementById(part.id);
    if (next && next.innerHTML !== markup && !isInUse(part)) replace(part, next);
  }
}

function keepUpdating() {
  setTimeout(
    () => (document.hidden ? Promise.resolve() : update()).finally(keepUpdating),
    UPDATE_MS,
  );
}

async function countSegments({ target: box }) {
  const body = box.value;
  const reply = await fetch(new URL("segments", import.meta.url), { method: "POST", body }).catch(
    () => undefined,
  );
  const count = reply?.ok ? await reply.text() : "";
  if (box.value === body) box.form.querySelector("output").value = count;
}

showTimes(document);
document.querySelectorAll("[name=zone][value=UTC]").forEach(useOwnZone);
if (shown.size) keepUpdating();
document.querySelector("form:has(output) textarea")?.addEventListener("input", countSegments);
