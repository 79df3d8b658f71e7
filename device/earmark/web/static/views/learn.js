// Learn a record: name it, play it, and at #/learn/ID correct the side that was learned.

import { get, live, send } from "../api.js";
import { failure } from "../controls.js";
import { cutEditor } from "../cuts.js";
import { dotted, fill, h, tag, update } from "../dom.js";
import { clockTime, count } from "../format.js";
import { levelMeter } from "../meter.js";
import { photoPicker, sleeve } from "../photo.js";

const [BUSY_POLL_MS, IDLE_POLL_MS, TYPING_MS] = [250, 1500, 300];
const BLANK = { artist: "", album: "", titles: "", photo: null };
const STAGES = {
  waiting: ["Drop the needle", "It takes ten seconds to be sure of music. The opening is kept."],
  recording: ["Recording", "It stops by itself when the side ends. You may close this page."],
  finishing: ["Learning the side", "It is being cut into tracks and fingerprinted."],
  exporting: ["Catching up", "The learned records are being exported again."],
};

// What was typed, and the job that it began. A phone may drop the page in the course of a side.
const draft = { ...BLANK, job: null, ...JSON.parse(sessionStorage.getItem("learn")) };
const keep = (change) =>
  sessionStorage.setItem("learn", JSON.stringify(Object.assign(draft, change)));

const unsaved = new Map(); // tracks by side, so that a look at another view loses nothing
let news = []; // about a side that was just learned, for its own page to say

const act = (action, fields) => send("POST", `/api/learn/${action}`, fields);
const addressOf = (side) => `#/learn/${encodeURIComponent(side.id)}`;
const sentence = (text) => text[0].toUpperCase() + text.slice(1);
const isOfAlbum = (one) => (other) => one.artist === other.artist && one.album === other.album;
const button = (selector, text, onclick) => h(selector, { type: "button", onclick }, text);

/** A place for what the user must be told. Its `say(lines, isProblem)` replaces what was there. */
function messages() {
  const element = h(".messages", { role: "alert" });
  const say = (lines = [], isProblem = true) =>
    update(element, lines, () =>
      lines.map((line) => h(isProblem ? "p.problem" : "p", sentence(line))),
    );
  function complain(error) {
    say([error.message]);
    element.scrollIntoView({ block: "nearest" });
  }
  return { element, say, complain };
}

function recordForm(onStart, { say, complain }) {
  const [face, read] = [h(""), h("small", { role: "status" })];
  const drawFace = () =>
    fill(face, draft.photo ? sleeve(draft) : h("span.blank", "Add the sleeve"));
  function onPhoto(photo) {
    keep({ photo });
    drawFace();
    say();
  }
  let timer;
  async function readTitles() {
    const { titles } = draft;
    const summary = await act("titles", { titles }).then(
      ({ titles: names }) =>
        names.length && [`${count(names.length, "title")}: `, dotted(...names.map(tag))],
      (error) => error.message,
    );
    if (titles === draft.titles)
      fill(read, summary || "Optional. Numbers and lengths may stay in.");
  }
  function oninput({ target: { name, value } }) {
    if (name) keep({ [name]: value });
    if (name !== "titles") return;
    clearTimeout(timer);
    timer = setTimeout(readTitles, TYPING_MS);
  }
  function onsubmit(event) {
    event.preventDefault();
    const { artist, album, titles, photo } = draft;
    onStart("record", { artist, album, titles, cover: photo });
  }
  const field = (label, name) => {
    const rules = { required: true, maxlength: 200, autocomplete: "off", autocapitalize: "words" };
    return h("label.field", label, h("input", { name, value: draft[name], dir: "auto", ...rules }));
  };
  const list = {
    name: "titles",
    rows: 5,
    placeholder: "A1  First Song  3:42\nA2  Second Song  4:10",
  };
  drawFace();
  readTitles();
  return h(
    "form.panel.naming",
    { oninput, onsubmit },
    photoPicker("Photograph of the sleeve", face, onPhoto, complain),
    field("Artist", "artist"),
    field("Album", "album"),
    h(".wide", h("label.field", "This side's titles", h("textarea", list, draft.titles)), read),
    h("button.primary.wide", "Start, then drop the needle"),
  );
}

function unfinishedPanel({ artist, album, seconds }, onStart, onDiscard) {
  return h(
    "section.panel.pending",
    h("h2.eyebrow", "Unfinished"),
    h(
      "p",
      `${clockTime(seconds)} was recorded of `,
      h("strong", tag(album)),
      ", by ",
      tag(artist),
      ".",
    ),
    h(
      ".actions",
      button("button.primary", "Learn what there is", () => onStart("finish")),
      button("button", "Throw it away", () => confirm("Throw this recording away?") && onDiscard()),
    ),
  );
}

/** The job in progress. Its `show(progress)` keeps it up to date. */
function turntable({ job, artist, album }, complain) {
  const [meter, warnings] = [levelMeter(), messages()];
  const [words, clock, actions] = [h(".words", { role: "status" }), h("p.time"), h(".actions")];
  const face = { name: album, photo: draft.album === album && draft.photo };
  const element = h(
    "section.panel.turntable",
    h(".disc", sleeve(face)),
    h(".about", words, h("p.names", dotted(tag(album), tag(artist)))),
    h(".gauges", clock, meter.element),
    warnings.element,
    actions,
  );
  const ask = (action) => act(action, { job }).catch(complain);
  const buttons = {
    waiting: () => button("button", "Cancel", () => ask("discard")),
    recording: () => [
      button("button.primary", "Stop and learn", () => ask("stop")),
      button("button", "Throw away", () => confirm("Throw this recording away?") && ask("discard")),
    ],
  };
  function show({ state, seconds = 0, level_db: level = null, peak_db: peak, warnings: lines }) {
    element.dataset.state = state;
    update(words, state, () => [h("h2", STAGES[state][0]), h("p", STAGES[state][1])]);
    update(actions, state, () => buttons[state]?.());
    clock.textContent = clockTime(seconds);
    meter.show(live.present?.now?.reason === "no_input" ? null : level, peak);
    warnings.say(lines);
  }
  return { job, element, show };
}

function shelf(sides) {
  const albums = sides.filter((side, at) => sides.findIndex(isOfAlbum(side)) === at);
  const row = (first) => {
    const own = sides.filter(isOfAlbum(first));
    const extent = [
      count(own.length, "side"),
      count(own.flatMap((side) => side.tracks).length, "track"),
    ];
    const words = [h("strong.line", tag(first.album)), h("span.line", tag(first.artist))];
    const face = sleeve({ cover: first.cover, name: first.album });
    const size = h(
      "span.size",
      extent.map((each) => h("span", each)),
    );
    return h("li", h("a.row", { href: addressOf(first) }, face, h(".words", words), size));
  };
  return albums.length > 0 && [h("h2.eyebrow", "Learned"), h("ul", albums.map(row))];
}

function mountDesk(root, signal) {
  const [desk, learned, told] = [h(".desk"), h("section.learned"), messages()];
  let deck = null; // the turntable, while there is a job
  let isCurrent = false; // whether the list has been read since the last job
  let wake = () => {};

  async function start(action, fields) {
    told.say();
    desk.inert = true;
    await act(action, fields).then(show, told.complain);
    desk.inert = false;
    wake();
  }
  function discard() {
    told.say();
    act("discard").then(showIdle).catch(told.complain);
  }

  async function showIdle() {
    const { sides, unfinished, allowed } = await get("/api/learn");
    if (deck) return;
    isCurrent = true;
    update(learned, sides, () => shelf(sides));
    update(desk, [unfinished, allowed], () => {
      if (unfinished) return unfinishedPanel(unfinished, start, discard);
      if (allowed) return recordForm(start, told);
      return h("p.empty", "The configuration forbids recording: learning = false.");
    });
  }

  async function show(progress) {
    if (signal.aborted) return;
    if (progress.state in STAGES) {
      if (deck?.job !== progress.job) {
        deck = turntable(progress, told.complain);
        keep({ job: progress.job });
        update(desk, progress.job, () => deck.element);
        if (progress.state !== "exporting") told.say(); // which may follow a failure at once
        scrollTo(0, 0);
      }
      isCurrent = false;
      return deck.show(progress);
    }
    const outcome = draft.job && progress.job === draft.job ? progress : {};
    deck = null;
    keep({ job: null });
    if (outcome.side) {
      if (outcome.album === draft.album) keep(BLANK);
      news = [
        `${outcome.side.side} is learned. Play it, and it will be named.`,
        ...outcome.warnings,
      ];
      location.hash = addressOf(outcome.side);
      return;
    }
    if (outcome.known) told.say([`This side is known already, as ${outcome.known}.`], false);
    if (outcome.message && !outcome.discarded) told.say([outcome.message]);
    if (!isCurrent) await showIdle();
  }

  function showFailure(error) {
    [deck, isCurrent] = [null, false];
    update(desk, error.message, () => failure(error));
  }
  async function poll() {
    while (!signal.aborted) {
      const { job } = draft;
      const showIfFresh = (progress) => job === draft.job && show(progress);
      if (!document.hidden)
        await get("/api/learn/progress", { job }).then(showIfFresh).catch(showFailure);
      await new Promise((done) => setTimeout((wake = done), deck ? BUSY_POLL_MS : IDLE_POLL_MS));
    }
  }

  fill(root, h("header.heading", h("h1", "Learn a record")), told.element, desk, learned);
  poll();
}

function sidePage(loaded, sides, signal) {
  const [told, saved] = [messages(), messages()];
  const [face, editor] = [h(""), h(".editor")];
  const album = sides.filter(isOfAlbum(loaded));
  let side = loaded;
  let tracks;

  const save = h("button.primary", "Save");
  const undo = button("button", "Undo changes", () => {
    unsaved.delete(side.id);
    edit();
  });
  function edit() {
    // A numbered track is shown as unnamed, so that its number follows a join or a split.
    const plain = ({ title, start, end }) => ({
      title: title.replace(/^Track \d+$/, ""),
      start,
      end,
    });
    tracks = unsaved.get(side.id) ?? side.tracks.map(plain);
    save.disabled = undo.disabled = !unsaved.has(side.id);
    const onChange = () => {
      unsaved.set(side.id, tracks);
      save.disabled = undo.disabled = false;
      saved.say();
    };
    fill(
      editor,
      tracks.length
        ? cutEditor(side, tracks, onChange)
        : h("p.empty", "Its cue sheet has no tracks."),
    );
  }

  /** Each change is exported before it is answered, which takes a while. */
  async function change(where, doing, action, fields) {
    where.say([doing], false);
    for (const part of controls) part.inert = true;
    const reply = await act(action, fields).catch(where.complain);
    for (const part of controls) part.inert = false;
    return reply;
  }
  async function onsubmit(event) {
    event.preventDefault();
    const reply = await change(saved, "Saving…", "edit", { id: side.id, tracks });
    if (!reply) return;
    side = reply;
    unsaved.delete(side.id);
    edit();
    saved.say(["Saved.", ...reply.warnings], false);
  }
  async function onPhoto(photo) {
    const reply = await change(told, "Saving the cover…", "edit", { id: side.id, cover: photo });
    if (!reply) return;
    fill(face, sleeve({ photo }));
    told.say(["The cover is saved.", ...reply.warnings], false);
  }
  async function forget() {
    if (!confirm(`Forget “${side.album}”, and delete its audio?`)) return;
    if (!(await change(saved, "Forgetting…", "forget", side))) return;
    for (const { id } of album) unsaved.delete(id);
    if (!signal.aborted) location.hash = "#/learn";
  }
  function nextSide() {
    keep({ ...BLANK, artist: side.artist, album: side.album });
    location.hash = "#/learn";
  }

  const link = (each) =>
    h(
      "a.button",
      { href: addressOf(each), "aria-current": each.id === side.id && "page" },
      each.side,
    );
  const controls = [
    h(
      "header.album-head",
      photoPicker("Change the cover", face, onPhoto, told.complain),
      h("", h("h1", { dir: "auto" }, side.album), h("p", tag(side.artist))),
      h(".sides", album.map(link), button("button", "+ Learn the next side", nextSide)),
    ),
    h("form", { onsubmit }, editor, h(".actions", save, undo)),
    button("button.forget", "Forget this album", forget),
  ];
  fill(face, sleeve({ cover: album[0]?.cover, name: side.album }));
  told.say(news.splice(0), false);
  edit();
  return [controls[0], told.element, controls[1], saved.element, controls[2]];
}

async function mountSide(root, rest, signal) {
  const content = h("", h("p.empty", "Reading the side…"));
  fill(root, h("a.back", { href: "#/learn" }, "← Learn a record"), content);
  try {
    const id = decodeURIComponent(rest);
    const [side, { sides }] = await Promise.all([
      get("/api/learn/side", { id }),
      get("/api/learn"),
    ]);
    fill(content, sidePage(side, sides, signal));
  } catch (error) {
    fill(content, failure(error));
  }
}

export default {
  name: "learn",
  label: "Learn",
  icon: "M20.5 12A8.5 8.5 0 1 1 12 3.5M12 9.7a2.3 2.3 0 1 0 0 4.6 2.3 2.3 0 0 0 0-4.6zM18.5 2.5v6m-3-3h6",
  mount: (root, { signal, rest }) =>
    rest ? mountSide(root, rest, signal) : mountDesk(root, signal),
};
