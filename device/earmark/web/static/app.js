// The frame around the views: who is looking, which view is shown, and what all of them must say.

import { get, live, session } from "./api.js";
import { tintPage } from "./cover.js";
import { fill, h, icon, update } from "./dom.js";
import collection from "./views/collection.js";
import device from "./views/device.js";
import history from "./views/history.js";
import learn from "./views/learn.js";
import now from "./views/now.js";
import signIn from "./views/sign_in.js";

// A view has a `name`, which is its address and its stylesheet's, a `label`, an `icon`, the `roles`
// that may see it (by default the owner), and `mount(root, { signal, rest, visitor })`. `signal`
// aborts when the view is left, and `rest` is what follows its name in the address.
const VIEWS = [now, history, collection, learn, device, signIn];

const RETRY_MS = 2000;

const [nav, notices, main] = ["nav", ".notices", "main"].map((s) => document.querySelector(s));
let visitor = null;
let shown = new AbortController();

function show() {
  if (!visitor) return;
  const [name, rest = ""] = location.hash.replace(/^#\/?/, "").split("/");
  const allowed = VIEWS.filter(({ roles = ["owner"] }) => roles.includes(visitor.role));
  const view = allowed.find((each) => each.name === name) ?? allowed[0];
  const link = (each) =>
    h(
      "a",
      { href: `#/${each.name}`, "aria-current": each === view && "page" },
      icon(each.icon),
      h("span", each.label),
    );
  fill(nav, allowed.length > 1 && allowed.map(link));
  shown.abort();
  shown = new AbortController();
  document.body.dataset.view = view.name;
  scrollTo(0, 0);
  view.mount(fill(main), { signal: shown.signal, rest, visitor });
}

/** What every view must say: a line for each kind of notice, or nothing. */
const noticesFor = ({ now, unreachable }) => ({
  absence: unreachable
    ? "The device does not answer. This page keeps trying."
    : !now && "The daemon is away. This page carries on when it is back.",
  recording: now?.recording && "Recording sound, to learn a record.",
});

function showPresent(present) {
  const lines = Object.entries(noticesFor(present));
  update(notices, lines, () => lines.map(([kind, line]) => line && h(`p.notice.${kind}`, line)));
  const track = present.now?.playing?.track;
  document.title = [track?.title, track?.artist ?? "Earmark"].filter(Boolean).join(" · ");
  tintPage(track);
}

// A browser allows a site six connections, so a hidden tab gives up its stream.
function listenIfSeen() {
  if (document.hidden || !visitor || visitor.role === "stranger") live.disconnect();
  else live.connect();
}

async function meetVisitor() {
  const found = await get("/api/session").catch(() => null);
  if (!found) {
    if (!visitor) setTimeout(meetVisitor, RETRY_MS);
  } else if (!visitor) {
    visitor = found;
    show();
    listenIfSeen();
  } else if (JSON.stringify(found) !== JSON.stringify(visitor)) {
    location.reload(); // another role, or another release: a screen on a wall has no keyboard
  }
}

const stylesheet = ({ name }) =>
  new Promise((done) => {
    const href = `/static/views/${name}.css`;
    document.head.append(h("link", { rel: "stylesheet", href, onload: done, onerror: done }));
  });

window.history.scrollRestoration = "manual"; // the views are drawn too late for the browser's
addEventListener("hashchange", () => {
  show();
  if (!main.contains(document.activeElement)) main.focus({ preventScroll: true });
});
document.addEventListener("visibilitychange", listenIfSeen);
session.addEventListener("doubt", meetVisitor);
live.follow(showPresent);
Promise.all(VIEWS.map(stylesheet)).then(meetVisitor);
