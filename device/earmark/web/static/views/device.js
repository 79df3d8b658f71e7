// Device: the input's level, the pause switch, and the health of each part.

import { get, send } from "../api.js";
import { failure } from "../controls.js";
import { fill, h, tag, update } from "../dom.js";
import { count, span } from "../format.js";
import { levelMeter } from "../meter.js";

const POLL_MS = 250;
const RETRY_MS = 1500;

// Those that are listed even when off, and how each is turned on.
const OUTPUTS = {
  history: ["History", "Turn it on under [history] in the configuration."],
  mqtt: ["Broker", "Set url under [mqtt] in the configuration."],
  listenbrainz: ["ListenBrainz", "Set a token under [listenbrainz] to scrobble."],
  lastfm: ["Last.fm", "Run earmark lastfm to scrobble."],
};

/** Each part is `{ name, state, detail, problem }`. A problem's sentence says what to do. */
function parts(status) {
  const { input, outputs } = status;
  const databases = status.databases ?? [status.database];
  const tracks = databases.reduce((sum, each) => sum + each.tracks, 0);
  const known = [input.problem, ...Object.values(outputs).map((output) => output.problem)];
  const others = status.problems.filter((problem) => !known.includes(problem));
  const ofDatabase = others.filter((problem) => /database|export/i.test(problem));
  const names = new Set([...Object.keys(OUTPUTS), ...Object.keys(outputs)]);
  return [
    {
      name: "Input",
      state: { paused: "Paused", opening: "Opening" }[input.state],
      detail: input.name ?? "The default microphone",
      problem: input.problem,
    },
    {
      name: "Database",
      state: tracks ? undefined : "Empty",
      detail: [count(tracks, "track"), ...databases.map((each) => each.folder)].join(" · "),
      problem: ofDatabase.join(" "),
    },
    ...[...names]
      .filter((name) => name in OUTPUTS || outputs[name].problem)
      .map((name) => outputPart(OUTPUTS[name] ?? [name], outputs[name])),
    {
      name: "Daemon",
      detail: `Version ${status.version} · up ${span(Math.max(60, status.uptime))}`,
      problem: others.filter((problem) => !ofDatabase.includes(problem)).join(" "),
    },
  ];
}

function outputPart([name, howToStart], output) {
  if (!output) return { name, state: "Off", detail: howToStart };
  const { broker, backlog, dropped, problem, connected } = output;
  const facts = [broker, backlog && `${backlog} waiting`, dropped && `${dropped} dropped`];
  const state = connected === false ? "Connecting" : undefined;
  return { name, state, detail: facts.filter(Boolean).join(" · "), problem };
}

const partRow = ({ name, state, detail, problem }) =>
  h(
    "li",
    { "data-health": problem ? "fault" : state ? "idle" : "ok" },
    h("h3", name),
    h("p.state", problem ? "Needs attention" : (state ?? "Working")),
    h("p.detail", tag(detail)),
    problem && h("p.problem", problem),
  );

function mount(root, { signal, visitor }) {
  const meter = levelMeter();
  const [title, health] = [h("h1", "Device"), h("ul.health")];
  const warning = h("p.problem", { role: "alert" });
  let isPaused = false;

  const toggle = h("button.primary", { onclick: flip, disabled: true }, "Pause listening");
  async function flip() {
    const reply = await send("POST", isPaused ? "/api/resume" : "/api/pause").catch((error) => ({
      warning: error.message,
    }));
    warning.textContent = reply.warning ?? "";
  }
  const signOut = () => send("DELETE", "/api/session").then(() => location.reload());

  function show(status) {
    const listed = parts(status);
    isPaused = status.paused;
    update(title, status.name, () => ["Device ", h("small", tag(status.name))]);
    update(toggle, isPaused, () => (isPaused ? "Resume listening" : "Pause listening"));
    update(health, listed, () => listed.map(partRow));
    const isLive = !["paused", "stalled", "absent"].includes(status.input.state);
    meter.show(isLive ? status.input.rms_dbfs : null, status.input.peak_dbfs);
    toggle.disabled = false;
  }
  function showFailure(error) {
    update(health, error.message, () => h("li", failure(error)));
    meter.show(null, null);
    toggle.disabled = true;
  }
  async function poll() {
    while (!signal.aborted) {
      if (!document.hidden) await get("/api/status").then(show).catch(showFailure);
      await new Promise((done) => setTimeout(done, toggle.disabled ? RETRY_MS : POLL_MS));
    }
  }

  fill(
    root,
    h("header.heading", title, toggle),
    warning,
    h("section.panel", h("h2.eyebrow", "Input level"), meter.element),
    h("h2.eyebrow", "Health"),
    health,
    visitor.has_password && h("button.sign-out", { onclick: signOut }, "Sign out"),
  );
  poll();
}

export default {
  name: "device",
  label: "Device",
  icon: "M4 10v4m4-7v10m4-13v16m4-12v8m4-5v2",
  mount,
};
