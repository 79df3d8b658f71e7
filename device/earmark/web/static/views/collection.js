// Collection: the albums as covers, and at #/collection/ID one album's tracks.

import { get, live } from "../api.js";
import { choice, loader, more, searchBox } from "../controls.js";
import { cover } from "../cover.js";
import { dotted, fill, h, tag } from "../dom.js";
import { clockTime, count, span } from "../format.js";

const ORDERS = { artist: "By artist", most: "Most played", least: "Least played" };

const asked = { search: "", order: "artist" }; // outlasts the view

const titleOf = (album) => album.title ?? "Other tracks";
const coverOf = (album) => cover({ cover: album.cover, name: album.title ?? album.artist });
const timesPlayed = (plays) => (plays ? count(plays, "play") : "Not played yet");

const tile = (album) =>
  h(
    "li",
    h(
      "a",
      { href: `#/collection/${album.id}` },
      coverOf(album),
      h("strong.line", tag(titleOf(album))),
      h("span.line", tag(album.artist ?? "Unknown artist")),
      h("span.line.times", timesPlayed(album.plays)),
    ),
  );

function shelf(first, query) {
  if (!first.count) {
    return h("p.empty", query.search ? "No album matches that." : "The collection is empty.");
  }
  const list = h("ul.shelf", first.albums.map(tile));
  return [
    h("p.extent", dotted(count(first.count, "album"), count(first.tracks, "track"))),
    list,
    more(
      first.next,
      (after) => get("/api/albums", { ...query, after }),
      ({ albums }) => list.append(...albums.map(tile)),
    ),
  ];
}

function albumPage(album) {
  const times = album.tracks.map(() => h("span.times"));
  const showPlays = (plays) =>
    album.tracks.forEach(({ id }, at) => plays[id] && fill(times[at], count(plays[id], "play")));
  get(`/api/albums/${album.id}/plays`).then(showPlays, () => {}); // there may be no history
  const trackRow = (track, index) =>
    h(
      "li.row",
      h("span.number", track.track_number ?? index + 1),
      h(
        ".words",
        h("strong", tag(track.title)),
        track.artist !== album.artist && h("span.line", tag(track.artist)),
      ),
      times[index],
      h("span.length", clockTime(track.duration)),
    );
  const length = album.tracks.reduce((sum, track) => sum + track.duration, 0);
  const extent = [count(album.tracks.length, "track"), span(length)];
  return h(
    "article.album-page",
    coverOf(album),
    h(
      "",
      h("h1", { dir: "auto" }, titleOf(album)),
      h("p.artist", tag(album.artist)),
      h("p.extent", dotted(album.year, ...extent, timesPlayed(album.plays))),
      h("ol", album.tracks.map(trackRow)),
    ),
  );
}

function mountAlbum(root, id) {
  const content = h("");
  fill(root, h("a.back", { href: "#/collection" }, "← Collection"), content);
  loader(content)(() => get(`/api/albums/${encodeURIComponent(id)}`), albumPage);
}

function makeShelf() {
  const content = h("");
  const load = loader(content);
  const show = (change) => {
    const query = { ...Object.assign(asked, change) };
    load(
      () => get("/api/albums", query),
      (page) => shelf(page, query),
    );
  };
  const heading = h(
    "header.heading",
    h("h1", "Collection"),
    searchBox("Search albums and tracks", asked.search, (search) => show({ search })),
    choice("Order", ORDERS, asked.order, (order) => show({ order })),
  );
  show();
  return { nodes: [heading, content], refresh: show, scrollY: 0, focus: null };
}

let kept = null; // the shelf as it was left for an album, so that one comes back to the same place

function mount(root, { signal, rest }) {
  signal.addEventListener("abort", () => {
    if (!location.hash.startsWith("#/collection")) kept = null;
  });
  if (rest) return mountAlbum(root, rest);
  kept ??= makeShelf();
  fill(root, kept.nodes);
  kept.focus?.focus();
  scrollTo(0, kept.scrollY);
  const remember = ({ target }) => Object.assign(kept, { scrollY, focus: target.closest("a") });
  root.addEventListener("click", remember, { signal });
  live.afterPlays(() => root.querySelector(".empty") && kept.refresh(), signal);
}

export default {
  name: "collection",
  label: "Collection",
  icon: "M4 4h6.5v6.5H4zm9.5 0H20v6.5h-6.5zM4 13.5h6.5V20H4zm9.5 0H20V20h-6.5z",
  mount,
};
