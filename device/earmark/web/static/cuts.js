// A side's tracks on its waveform, where they are moved, joined, split and named.
//
// Cut N lies before track N, and the last one after the last track. A cut has the width of its
// gap, which belongs to neither track.

import { send } from "./api.js";
import { choice } from "./controls.js";
import { fill, h, icon } from "./dom.js";
import { clockTime } from "./format.js";

const SHORTEST_S = 3.1; // just over what the daemon takes, whatever the rounding
const KEYS_S = {
  ArrowLeft: -1,
  ArrowDown: -1,
  ArrowRight: 1,
  ArrowUp: 1,
  PageDown: -10,
  PageUp: 10,
};
const WIDEST_NEW_GAP_S = 4;
const SCISSORS =
  "M6 3.5a2.7 2.7 0 1 0 0 5.4 2.7 2.7 0 0 0 0-5.4zm0 11.6a2.7 2.7 0 1 0 0 5.4 2.7 2.7 0 0 0 0-5.4z" +
  "M8 8l12 11M8 16 20 5";

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

function outline(levels) {
  const edge = (sign) => levels.map((level, at) => `${at + 0.5} ${sign * (0.01 + level ** 0.7)}`);
  const svg = icon(`M${[...edge(-1), ...edge(1).reverse()].join("L")}z`);
  svg.setAttribute("class", "outline");
  svg.setAttribute("viewBox", `0 -1.1 ${levels.length} 2.2`);
  svg.setAttribute("preserveAspectRatio", "none");
  return svg;
}

/** Where a track most likely divides: its quietest moment, away from its own ends. */
function likeliestGap({ start, end }, { waveform, duration }) {
  const stepS = duration / waveform.length;
  const margin = Math.max(SHORTEST_S, (end - start) / 10);
  const [first, stop] = [Math.ceil((start + margin) / stepS), Math.floor((end - margin) / stepS)];
  const levels = waveform.slice(first, stop);
  if (!levels.length) return [(start + end) / 2, (start + end) / 2];
  const least = Math.min(...levels);
  let from = levels.indexOf(least);
  let to = from + 1;
  if (least > Math.max(...levels) / 5) to = from; // the music goes on, so none of it is left out
  const widens = (at) =>
    to > from && (to - from) * stepS < WIDEST_NEW_GAP_S && levels[at] <= 2 * least;
  while (widens(from - 1)) from--;
  while (widens(to)) to++;
  return [(first + from) * stepS, (first + to) * stepS];
}

/** Changes `tracks`, each `{ title, start, end }`, in place, and calls `onChange` each time. */
export function cutEditor(side, tracks, onChange) {
  const [marks, rows, where] = [h(".marks"), h("ol.titles"), h("p.where")];
  const strip = h(".strip", { "--seconds": side.duration }, outline(side.waveform), marks);
  const scroller = h(".wave", strip);
  const firstNumber = side.tracks[0]?.number ?? 1;
  let [handles, cuts, labels, lengths] = [[], [], [], []];
  let chosen = tracks.length > 1 ? 1 : 0;

  const isInner = (at) => at > 0 && at < tracks.length;
  const timeOf = (at) => tracks[at]?.start ?? tracks[at - 1].end;
  const nameOf = (at) =>
    isInner(at)
      ? `Cut before track ${firstNumber + at}`
      : at
        ? "End of the music"
        : "Start of the music";

  function reach(at) {
    const [before, after] = [tracks[at - 1], tracks[at]];
    const gap = isInner(at) ? after.start - before.end : 0;
    const earliest = before ? before.start + SHORTEST_S + gap : 0;
    return [earliest, after ? after.end - SHORTEST_S : side.duration];
  }

  function move(at, seconds) {
    const [before, after] = [tracks[at - 1], tracks[at]];
    const gap = isInner(at) ? after.start - before.end : 0;
    const time = clamp(seconds, ...reach(at));
    if (before) before.end = time - gap;
    if (after) after.start = time;
    chosen = at;
    place();
    onChange();
  }

  function join(at) {
    if (!isInner(at)) return;
    const [later] = tracks.splice(at, 1);
    Object.assign(tracks[at - 1], { end: later.end, title: tracks[at - 1].title || later.title });
    rebuild(Math.min(at, tracks.length - 1));
  }

  function split(at) {
    const [end, start] = likeliestGap(tracks[at], side);
    tracks.splice(at + 1, 0, { title: "", start, end: tracks[at].end });
    tracks[at].end = end;
    rebuild(at + 1);
  }

  function rebuild(at) {
    chosen = at;
    build();
    handles[at].focus();
    onChange();
  }

  /** A whole list, pasted into one title, names the tracks from there on. */
  async function paste(event, at) {
    const text = event.clipboardData.getData("text").trim();
    if (!text.includes("\n")) return;
    event.preventDefault();
    const { titles = [] } = await send("POST", "/api/learn/titles", { titles: text }).catch(
      () => ({}),
    );
    tracks.slice(at, at + titles.length).forEach((track, index) => (track.title = titles[index]));
    build();
    rows.querySelectorAll("input")[at]?.focus();
    onChange();
  }

  function handle(at) {
    let grip; // where the pointer and the cut were, so that a touch beside it does not move it
    return h(".handle", {
      role: "slider",
      tabindex: 0,
      "aria-label": nameOf(at),
      onfocus() {
        chosen = at;
        place();
      },
      onpointerdown({ currentTarget, pointerId, clientX }) {
        grip = { clientX, time: timeOf(at) };
        currentTarget.setPointerCapture(pointerId);
        currentTarget.focus({ preventScroll: true });
      },
      onpointermove({ clientX }) {
        if (!grip || (!grip.isMoving && Math.abs(clientX - grip.clientX) < 3)) return;
        grip.isMoving = true;
        move(at, grip.time + ((clientX - grip.clientX) / strip.clientWidth) * side.duration);
      },
      onlostpointercapture: () => (grip = null),
      onkeydown(event) {
        if (event.key in KEYS_S)
          move(at, timeOf(at) + KEYS_S[event.key] / (event.shiftKey ? 5 : 1));
        else if (["Delete", "Backspace"].includes(event.key)) join(at);
        else return;
        event.preventDefault();
      },
    });
  }

  function row(track, at) {
    const number = firstNumber + at;
    const field = h("input", {
      value: track.title,
      placeholder: `Track ${number}`,
      "aria-label": `Title of track ${number}`,
      maxlength: 200,
      dir: "auto",
      onpaste: (event) => paste(event, at),
      oninput({ target }) {
        track.title = target.value;
        onChange();
      },
    });
    const button = { type: "button", "aria-label": `Split track ${number}`, title: "Split" };
    const splitter = h("button", { ...button, onclick: () => split(at) }, icon(SCISSORS));
    return h("li", h("span", number), field, lengths[at], splitter);
  }

  function build() {
    handles = [...tracks, null].map((_, at) => handle(at));
    cuts = handles.map(() => h(".cut"));
    labels = tracks.map((_, at) => h("span.label", { "aria-hidden": "true" }, firstNumber + at));
    lengths = tracks.map(() => h("span.length"));
    fill(marks, cuts, labels, handles);
    fill(rows, tracks.map(row));
    place();
  }

  function stretch(element, from, to) {
    element.style.left = `${(100 * from) / side.duration}%`;
    if (to !== undefined) element.style.width = `${(100 * (to - from)) / side.duration}%`;
  }

  function place() {
    handles.forEach((each, at) => {
      const [from, to] = [tracks[at - 1]?.end ?? 0, tracks[at]?.start ?? side.duration];
      const [earliest, latest] = reach(at);
      stretch(cuts[at], from, to);
      stretch(each, isInner(at) ? (from + to) / 2 : timeOf(at));
      each.classList.toggle("chosen", at === chosen);
      each.setAttribute("aria-valuemin", earliest.toFixed(1));
      each.setAttribute("aria-valuemax", latest.toFixed(1));
      each.setAttribute("aria-valuenow", timeOf(at).toFixed(1));
      each.setAttribute("aria-valuetext", clockTime(timeOf(at)));
    });
    tracks.forEach(({ start, end }, at) => {
      stretch(labels[at], start, end);
      lengths[at].textContent = clockTime(end - start);
      lengths[at].nextSibling.disabled = end - start < 2 * SHORTEST_S;
    });
    fill(where, h("span", nameOf(chosen)), h("strong", clockTime(timeOf(chosen))));
    joiner.disabled = !isInner(chosen);
  }

  function zoom(scale) {
    scroller.dataset.zoom = scale;
    scroller.scrollLeft = handles[chosen].offsetLeft - scroller.clientWidth / 2;
  }

  const nudger = (seconds, label, text) =>
    h(
      "button",
      {
        type: "button",
        "aria-label": label,
        onclick: () => move(chosen, timeOf(chosen) + seconds),
      },
      text,
    );
  const joiner = h("button", { type: "button", onclick: () => join(chosen) }, "Join");
  const nudgers = [nudger(-1, "A second earlier", "−1 s"), nudger(1, "A second later", "+1 s")];
  build();
  return [
    h(
      "section.panel.cuts",
      h(
        "header",
        h("h2.eyebrow", "Cuts"),
        choice("Zoom", { whole: "Whole", close: "Close" }, "whole", zoom),
      ),
      scroller,
      h(".tools", where, nudgers, joiner),
    ),
    h("p.hint", "Drag a cut, or use the arrow keys. The scissors split a track at its quietest."),
    rows,
  ];
}
