// History: the report for a period, and its plays by day.

import { get, live, url } from "../api.js";
import { chart } from "../chart.js";
import { choice, loader, more, searchBox } from "../controls.js";
import { cover, sleeveOf } from "../cover.js";
import { dotted, fill, h, icon, tag } from "../dom.js";
import { clockTime, count, dayName, isoDay, span, timeOfDay } from "../format.js";

const PERIODS = { 7: "Week", 30: "Month", 365: "Year", all: "All", dates: "Dates" };
const GROUPS = { track: "Tracks", artist: "Artists", album: "Albums" };
const DOWNLOAD = "M12 4v11m-4.5-4.5L12 15l4.5-4.5M5 19.5h14";

const asked = { period: "30", since: "", until: "", search: "", by: "track" }; // outlasts the view

/** The period's first and last days. Either may be open. */
function period() {
  if (asked.period === "dates") return { since: asked.since, until: asked.until };
  if (asked.period === "all") return {};
  const first = new Date();
  first.setDate(first.getDate() - Number(asked.period) + 1);
  return { since: isoDay(first) };
}

/** A search looks through all time, unless dates were given: one seldom knows when it was. */
const playsQuery = () => ({
  ...(asked.search && asked.period !== "dates" ? {} : period()),
  search: asked.search,
});

const row = (sleeve, title, detail, ...aside) =>
  h(
    "li.row",
    sleeve && cover(sleeve),
    h(".words", h("strong.line", tag(title)), h("span.line", detail)),
    h(".aside", aside),
  );

function playRow({ track, time, played }) {
  const began = h("time", { datetime: time }, timeOfDay(new Date(time)));
  const detail = dotted(tag(track.artist), tag(track.album));
  return row(sleeveOf(track), track.title, detail, began, h("span", clockTime(played)));
}

function playsByDay(first, query) {
  if (!first.plays.length) {
    return h("p.empty", query.search ? "No play matches that." : "No plays in this period.");
  }
  const days = h(".days");
  let day, list;
  const append = ({ plays }) => {
    for (const play of plays) {
      const name = dayName(new Date(play.time));
      if (name !== day) days.append(h("h3", (day = name)), (list = h("ol")));
      list.append(playRow(play));
    }
  };
  append(first);
  return [days, more(first.next, (after) => get("/api/history", { ...query, after }), append)];
}

function groupRow({ type, track, album, artist, cover: id, plays, played }) {
  const totals = [h("span", count(plays, "play")), h("span", span(played))];
  if (type === "track") return row(sleeveOf(track), track.title, tag(track.artist), totals);
  if (type === "artist") return row(null, artist ?? "Unknown artist", null, totals);
  return row({ cover: id, name: album ?? artist }, album ?? "No album", tag(artist), totals);
}

function summary({ period: totals, days }) {
  const figure = (label, value) => h("", h("dt", label), h("dd", value));
  return [
    h(
      "dl.figures",
      figure("Plays", days.reduce((sum, day) => sum + day.plays, 0).toLocaleString()),
      figure("Recognised", span(totals.recognised)),
      figure("Unknown music", span(totals.unrecognised)),
      figure("Not listening", span(totals.not_listening)),
    ),
    chart(days, period()),
  ];
}

function mount(root, { signal }) {
  const [totals, ranking, plays] = [h(".totals"), h(".ranking"), h(".plays")];
  const [loadTotals, loadRanking, loadPlays] = [totals, ranking, plays].map(loader);
  const [playsFile, reportFile] = ["plays", "report"].map((what) =>
    h("a.button", { download: true, "aria-label": `CSV of the ${what}` }, icon(DOWNLOAD), "CSV"),
  );

  function showPlays() {
    const query = playsQuery();
    playsFile.href = url("/api/history.csv", query);
    loadPlays(
      () => get("/api/history", query),
      (page) => playsByDay(page, query),
    );
  }
  function showReport() {
    const query = { ...period(), by: asked.by };
    const report = get("/api/report", query);
    reportFile.href = url("/api/report.csv", query);
    loadTotals(() => report, summary);
    loadRanking(
      () => report.catch(() => ({ groups: [] })), // the totals say why
      ({ groups }) => h("ol", groups.map(groupRow)),
    );
  }
  function showAll() {
    dates.hidden = asked.period !== "dates";
    showPlays();
    showReport();
  }
  const set = (key, show) => (value) => {
    asked[key] = value;
    show();
  };
  const dateField = (key, label) => {
    const onchange = ({ target }) => set(key, showAll)(target.value);
    return h("label", label, h("input", { type: "date", value: asked[key], onchange }));
  };
  const dates = h(".dates", dateField("since", "From"), dateField("until", "To"));

  fill(
    root,
    h(
      "header.heading",
      h("h1", "History"),
      dates,
      choice("Period", PERIODS, asked.period, set("period", showAll)),
    ),
    totals,
    h(
      ".columns",
      h(
        "section",
        { "aria-label": "Plays" },
        h(".tools", searchBox("Search plays", asked.search, set("search", showPlays)), playsFile),
        plays,
      ),
      h(
        "section",
        { "aria-label": "Most played" },
        h(".tools", choice("Group by", GROUPS, asked.by, set("by", showReport)), reportFile),
        h("h3", "Most played"),
        ranking,
      ),
    ),
  );
  showAll();
  // Not under someone who has scrolled down to older plays.
  live.afterPlays(() => scrollY < innerHeight && showAll(), signal);
}

export default {
  name: "history",
  label: "History",
  icon: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zm0 4.5V12l3 2",
  mount,
};
