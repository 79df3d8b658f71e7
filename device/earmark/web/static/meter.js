// A level meter, with what its reading means for the microphone's place.

import { h } from "./dom.js";

const FLOOR_DBFS = -80;
const FAINT_DBFS = -55;
const HOT_PEAK_DBFS = -3;

const share = (dbfs) => Math.min(1, Math.max(0, 1 - dbfs / FLOOR_DBFS));

function verdict(rms, peak) {
  if (peak > HOT_PEAK_DBFS) return "Too loud. Lower the gain, or move away from the loudspeaker.";
  if (rms < FAINT_DBFS) return "Faint. If music is playing, move closer or raise the gain.";
  return "A good level, if this is the music.";
}

/** `show(rms, peak)` takes dBFS, or null for both when nothing is heard. */
export function levelMeter() {
  const scale = { "aria-valuemin": FLOOR_DBFS, "aria-valuemax": 0, "aria-label": "Input level" };
  const bar = h(".meter", { role: "meter", ...scale }, h(".lit"), h(".peak"));
  const [reading, advice] = [h("p.reading"), h("p.verdict")];
  const marks = [-80, -60, -40, -20, 0].map((dbfs) => h("span", String(dbfs).replace("-", "−")));
  return {
    element: h(".level", reading, bar, h(".ticks", { "aria-hidden": "true" }, marks), advice),
    show(rms, peak) {
      const isHeard = rms !== null;
      bar.style.setProperty("--level", isHeard ? share(rms) : 0);
      bar.style.setProperty("--peak", isHeard ? share(peak) : 0);
      bar.setAttribute("aria-valuenow", Math.max(rms ?? FLOOR_DBFS, FLOOR_DBFS));
      bar.classList.toggle("hot", isHeard && peak > HOT_PEAK_DBFS);
      reading.textContent = isHeard ? `${Math.round(rms)} dBFS`.replace("-", "−") : "No level";
      advice.textContent = isHeard ? verdict(rms, peak) : "Nothing is being heard.";
    },
  };
}
