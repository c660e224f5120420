/** The console's style sheet. It is a module so that the npm package's bundle carries it. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f5f6f8, #111418); --card: light-dark(#fff, #1a1f26);
  --ink: light-dark(#1a202a, #e6e9ee); --muted: light-dark(#566070, #a0aab8);
  --line: light-dark(#dde1e7, #2f3743); --accent: light-dark(#1f56c4, #8ab4ff);
  --good: light-dark(#146c3a, #62d18f); --bad: light-dark(#b3261e, #ff9188); --warn: light-dark(#855400, #f0bf5c);
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
header { display: flex; flex-wrap: wrap; gap: 0 2rem; align-items: center; padding: 0 max(1rem, 50% - 35rem); background: var(--card); border-bottom: 1px solid var(--line); }
nav { display: flex; flex-wrap: wrap; gap: 0 1.25rem; }
nav a { padding: .8rem 0; color: var(--muted); text-decoration: none; border-bottom: 2px solid transparent; }
nav a[aria-current=page] { color: var(--ink); border-color: var(--accent); }
main { max-width: 72rem; margin: auto; padding: .5rem 1rem 3rem; }
h1 { font-size: 1.5rem; } h2 { font-size: 1rem; margin: 1.75rem 0 .6rem; }
a { color: var(--accent); } .muted, small, time, dt { color: var(--muted); } time, .whole, th { white-space: nowrap; }
.text, pre { white-space: pre-wrap; } pre { margin: .5rem 0 0; font-size: .8rem; } summary { cursor: pointer; }
.card, table { background: var(--card); border: 1px solid var(--line); border-radius: 10px; }
.card { padding: 1rem; margin: 0 0 1rem; } .card > :first-child { margin-top: 0; }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: 0 1rem; }
.tiles .card { color: var(--muted); text-decoration: none; } .tiles a:hover { border-color: var(--accent); }
.tiles strong { display: block; font-size: 1.6rem; color: var(--tone, var(--ink)); }
.halves { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)); gap: 0 1rem; }
table { width: 100%; border-spacing: 0; } th, td { padding: .55rem .9rem; text-align: left; vertical-align: top; }
th { font-size: .8rem; color: var(--muted); } td { border-top: 1px solid var(--line); min-width: 6rem; } td small { display: block; }
td a:has(.text) { color: inherit; text-decoration-color: var(--line); } a:has(.badge) { text-decoration: none; }
td[data-name=Text] { min-width: min(24rem, 35vw); }
.delivered, .read, .done { --tone: var(--good); } .failed, .dead { --tone: var(--bad); }
.unknown, .attention { --tone: var(--warn); } .sent, .queued, .sending, .running { --tone: var(--accent); }
.badge { padding: .1rem .55rem; border-radius: 1rem; font-size: .8rem; font-weight: 600; white-space: nowrap; color: var(--tone, var(--muted)); background: color-mix(in srgb, currentColor 10%, var(--card)); }
svg { display: block; width: 100%; height: 11rem; margin-top: .75rem; border-bottom: 1px solid var(--line); } rect { fill: var(--tone); }
.bar { display: flex; flex-wrap: wrap; gap: .6rem; align-items: end; } form.bar, p.bar { margin: 0 0 1rem; } .spread { justify-content: space-between; }
label { display: grid; gap: .2rem; font-size: .85rem; color: var(--muted); } .grow { flex: 1 1 16rem; }
input, select, textarea, button, .button { font: 15px/1.5 system-ui, sans-serif; min-height: 2.4rem; padding: .4rem .8rem; color: var(--ink); background: var(--card); border: 1px solid var(--line); border-radius: 8px; }
button, .button { display: inline-block; cursor: pointer; text-decoration: none; white-space: nowrap; }
.primary, .button[aria-current=true] { background: var(--accent); border-color: var(--accent); color: var(--card); }
progress { width: 100%; accent-color: var(--accent); }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .3rem 1.5rem; } dd { margin: 0; }
.chat { display: flex; flex-direction: column-reverse; gap: .6rem; max-height: 55vh; overflow-y: auto; }
.chat article { max-width: min(80%, 34rem); padding: .5rem .8rem; border-radius: 12px; align-self: start; background: var(--page); }
.chat .out { align-self: end; background: color-mix(in srgb, var(--accent) 10%, var(--card)); } .chat small { display: block; }
form.card .bar { margin-top: .6rem; }
@media (max-width: 44rem) {
  header { padding-top: .5rem; } nav { width: 100%; justify-content: space-between; gap: 0 .3rem; font-size: .8rem; }
  thead { display: none; } table, tbody, tr { display: block; } tr { padding: .5rem 0; } tr + tr { border-top: 1px solid var(--line); }
  td { display: grid; grid-template-columns: 5.5rem 1fr; border: 0; padding-block: .15rem; } td:has(> div:empty) { display: none; }
  td::before { content: attr(data-name); color: var(--muted); font-size: .85rem; }
}
`;
