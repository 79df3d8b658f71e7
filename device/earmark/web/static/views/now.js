// Now playing. At #/now/wall it fills the screen, for a television or a small square display.

import { get, live } from "../api.js";
import { cover, sleeveOf } from "../cover.js";
import { dotted, fill, h, icon, tag, update } from "../dom.js";
import { clockTime, timeOfDay, when } from "../format.js";

const RECENT = 5;
const STILL_AFTER_MS = 3000; // then the pointer and the button go
const DIM_AFTER_MS = 60_000;
const EXPAND = "M4 9V4h5m6 0h5v5m0 6v5h-5m-6 0H4v-5";
const SHRINK = "M9 4v5H4m11-5v5h5m0 6h-5v5m-6 0v-5H4";

const REASONS = {
  paused: ["Listening is paused", "Nothing is heard until it is resumed."],
  no_input: ["No sound is coming in", "The microphone or the stream is not there."],
  silence: ["All quiet", "Put a record on."],
  unknown: ["Listening", "There is sound, but nothing from the collection."],
  no_database: ["No collection yet", "Export some music, or learn a record."],
  away: ["The daemon is away", "This page carries on when it is back."],
  unreachable: ["The device does not answer", "It is out of reach, or too many pages are open."],
};

function reasonOf({ now, unreachable }) {
  if (!now) return unreachable ? "unreachable" : "away";
  return now.paused ? "paused" : now.reason in REASONS ? now.reason : "unknown";
}

function playing(track) {
  const size = track.title.length > 70 ? "small" : track.title.length > 26 ? "medium" : "large";
  const sleeve = sleeveOf(track);
  return h(
    "article.playing",
    h(".record", h(".disc", cover(sleeve)), cover(sleeve)),
    h(
      ".credits",
      h("p.eyebrow", "Now playing"),
      h("h1.title", { "data-size": size, dir: "auto" }, track.title),
      track.artist && h("p.artist", { dir: "auto" }, track.artist),
      h("p.album", dotted(tag(track.album), track.year)),
      h(
        ".progress",
        { role: "progressbar", "aria-label": "Position", "aria-live": "off" },
        h(".groove", h(".played")),
        h("span.elapsed"),
        h("span", clockTime(track.duration)),
      ),
    ),
  );
}

/** Aims a second ahead, which is when the next report comes, and glides there. */
function showProgress(bar, { playing: { track, speed }, position }) {
  const share = (seconds) => Math.min(1, Math.max(0, seconds / (track.duration || 1)));
  const isNew = !bar.hasAttribute("aria-valuenow");
  bar.style.setProperty("--played", share(position + (isNew ? 0 : speed)));
  bar.setAttribute("aria-valuenow", Math.round(100 * share(position)));
  bar.querySelector(".elapsed").textContent = clockTime(Math.min(position, track.duration));
}

function idle(reason, detail, recent, isOwner) {
  const [headline, advice] = REASONS[reason];
  const canMend = isOwner && ["paused", "no_input"].includes(reason);
  return h(
    "article.idle",
    { "data-reason": reason },
    h(".disc"),
    h("p.clock", { "aria-live": "off" }),
    h("h1", headline),
    h("p.advice", advice, " ", canMend && h("a", { href: "#/device" }, "Open Device")),
    isOwner && reason === "no_database" && h("a.button", { href: "#/learn" }, "Learn a record"),
    detail && h("p.detail", detail[0].toUpperCase() + detail.slice(1)),
    recent,
  );
}

async function showRecent(section) {
  const { plays } = await get("/api/history", { limit: RECENT }).catch(() => ({}));
  if (!plays?.length) return;
  const item = ({ track, time }) =>
    h(
      "li",
      cover(sleeveOf(track)),
      h("strong.line", tag(track.title)),
      h("span.line", dotted(when(new Date(time)), tag(track.artist))),
    );
  fill(section, h("h2.eyebrow", "Last played"), h("ol", plays.map(item)));
}

/** Hides the controls, dims when nothing has played for a while, and keeps the screen on. */
function hangOnWall(signal) {
  const { classList } = document.body;
  let stirred = performance.now();
  let played = stirred;
  const settle = () => {
    const moment = performance.now();
    if (live.present?.now?.playing) played = moment;
    classList.toggle("still", moment - stirred > STILL_AFTER_MS);
    classList.toggle("dim", moment - Math.max(stirred, played) > DIM_AFTER_MS);
  };
  const stir = () => {
    stirred = performance.now();
    settle();
  };
  for (const type of ["pointermove", "pointerdown", "keydown"]) {
    addEventListener(type, stir, { signal });
  }
  live.follow(settle, signal);

  let lock;
  const stayAwake = () => (lock = navigator.wakeLock?.request().catch(() => null));
  stayAwake();
  document.addEventListener("visibilitychange", stayAwake, { signal });
  const leaveWithFullScreen = () => document.fullscreenElement || (location.hash = "#/now");
  document.addEventListener("fullscreenchange", leaveWithFullScreen, { signal });
  classList.add("wall");
  signal.addEventListener("abort", () => {
    classList.remove("wall", "still", "dim");
    lock?.then((held) => held?.release());
    if (document.fullscreenElement) document.exitFullscreen();
  });
}

function mount(root, { signal, rest, visitor }) {
  const [isWall, isOwner] = [rest === "wall", visitor.role === "owner"];
  const toggleWall = () => {
    if (!isWall) document.documentElement.requestFullscreen?.().catch(() => {});
    location.hash = isWall ? "#/now" : "#/now/wall";
  };
  const onKey = ({ key, ctrlKey, metaKey, altKey }) => {
    if (!(ctrlKey || metaKey || altKey) && (key === "f" || (isWall && key === "Escape"))) {
      toggleWall();
    }
  };
  addEventListener("keydown", onKey, { signal });
  if (isWall) hangOnWall(signal);

  const label = isWall ? "Leave full screen" : "Full screen";
  const stage = h(".stage", { "aria-live": "polite" });
  const recent = h("section.recent");
  const button = { onclick: toggleWall, "aria-label": label, title: `${label} (F)` };
  fill(root, stage, h("button.expand", button, icon(isWall ? SHRINK : EXPAND)));

  live.follow((present) => {
    const play = present.now?.playing;
    if (play) {
      update(stage, play.play, () => playing(play.track));
      showProgress(stage.querySelector(".progress"), present.now);
    } else {
      const reason = reasonOf(present);
      update(stage, reason, () => idle(reason, present.away, recent, isOwner));
      stage.querySelector(".clock").textContent = timeOfDay(new Date());
    }
  }, signal);
  if (isOwner) {
    showRecent(recent);
    live.afterPlays(() => showRecent(recent), signal);
  }
}

export default {
  name: "now",
  label: "Now playing",
  icon: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zm0 6.5a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5z",
  roles: ["owner", "guest"],
  mount,
};
