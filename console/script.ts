/** What runs in the browser. Every page works without it, but for updates and the segment count. */
export const SCRIPT = `
const format = new Intl.DateTimeFormat([], { month: "short", day: "numeric", hour: "numeric", minute: "2-digit", second: "2-digit" });
function showTimes() {
  for (const time of document.querySelectorAll("time")) {
    time.title = time.dateTime;
    time.textContent = format.format(new Date(time.dateTime));
  }
}

const live = document.getElementById("live");
let shown = live?.innerHTML;
const inUse = () => live.querySelector(":focus-visible, details[open]") || !getSelection().isCollapsed;
async function update() {
  if (document.hidden || inUse()) return;
  const reply = await fetch(location.href).catch(() => undefined);
  document.getElementById("offline").hidden = Boolean(reply?.ok);
  const next = reply?.ok && new DOMParser().parseFromString(await reply.text(), "text/html").getElementById("live");
  if (!next || next.innerHTML === shown || inUse()) return;
  shown = next.innerHTML;
  live.replaceChildren(...next.childNodes);
  showTimes();
}
function keepUpdating() {
  setTimeout(() => update().finally(keepUpdating), 2000);
}
showTimes();
if (live) keepUpdating();

const box = document.querySelector("textarea");
box?.addEventListener("input", async () => {
  const body = box.value;
  const count = await (await fetch("/segments", { method: "POST", body })).text();
  if (box.value === body) document.querySelector("output").value = count;
});
`;
