// The report's chart: time with music, in a bar for each day, month or year.

import { h } from "./dom.js";
import { count, daysBetween, fromIsoDay, isoDay, span } from "./format.js";

// The finest of these that needs no more than about 60 bars. A bar's key begins its days' dates.
const SCALES = [
  { mostDays: 62, keyLength: 10, label: { day: "numeric", month: "short" } },
  { mostDays: 1830, keyLength: 7, label: { month: "short", year: "numeric" } },
  { mostDays: Infinity, keyLength: 4, label: { year: "numeric" } },
];
const MOST_DAYS = 20_000; // a half-typed year must not ask for a thousand bars

function barsOf(days, { since, until }) {
  const today = isoDay(new Date());
  const last = fromIsoDay(until || [today, days.at(-1).day].sort()[1]);
  const length = Math.min(daysBetween(fromIsoDay(since || days[0].day), last) + 1, MOST_DAYS);
  const { keyLength, label } = SCALES.find(({ mostDays }) => length <= mostDays) ?? SCALES[0];
  const bars = new Map();
  for (let back = length - 1; back >= 0; back--) {
    const date = new Date(last.getFullYear(), last.getMonth(), last.getDate() - back, 12);
    const key = isoDay(date).slice(0, keyLength);
    if (bars.has(key)) continue;
    bars.set(key, { name: date.toLocaleDateString([], label), plays: 0, known: 0, unknown: 0 });
  }
  for (const day of days) {
    const bar = bars.get(day.day.slice(0, keyLength)) ?? {};
    bar.plays += day.plays;
    bar.known += day.recognised;
    bar.unknown += day.unrecognised;
  }
  return [...bars.values()];
}

export function chart(days, period) {
  const bars = days.length ? barsOf(days, period) : [];
  const tallest = Math.max(0, ...bars.map(({ known, unknown }) => known + unknown));
  if (!tallest) return null;
  const column = ({ name, plays, known, unknown }) => {
    const rest = unknown ? `, and ${span(unknown)} of unknown music` : "";
    const words = `${name}: ${count(plays, "play")}, ${span(known)}${rest}`;
    return h(
      "li",
      { title: words, "aria-label": words },
      h(".unknown", { "--share": unknown / tallest }),
      h(".known", { "--share": known / tallest }),
    );
  };
  const ticks = new Set([0, Math.floor((bars.length - 1) / 2), bars.length - 1]);
  return h(
    "figure.chart",
    h(
      "figcaption",
      h("span.scale", span(tallest)),
      h("span.key.known", "Recognised"),
      h("span.key.unknown", "Unknown music"),
    ),
    h("ol", bars.map(column)),
    h(".ticks", { "aria-hidden": "true" }, [...ticks].map((at) => h("span", bars[at].name))),
  );
}
