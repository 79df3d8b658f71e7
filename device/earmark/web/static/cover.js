// Covers, the sleeve that stands in for a missing one, and the colour that the page takes from them.

import { h } from "./dom.js";

const RESTING = { hue: 26, saturation: 0.35 };
const HUES = 24;
const SAMPLE_PX = 32;
const SLEEVES = 4; // designs in cover.css

const address = (id) => `/cover/${encodeURIComponent(id)}`;

/** What a cover belongs to. An album's tracks share a stand-in, as they would a cover. */
export const sleeveOf = (track) => ({ cover: track.cover, name: track.album ?? track.title });

/** The stand-in lies beneath the picture, so it also serves while that loads, or if it fails. */
export function cover({ cover: id, name }) {
  const { hue, design } = standIn(name);
  const initial = (name ?? "").match(/[\p{L}\p{N}]\p{M}*/u)?.[0] ?? "";
  const element = h(
    ".cover",
    { "--sleeve-hue": hue, "data-design": design, "data-initial": initial, "aria-hidden": "true" },
    id &&
      h("img", {
        loading: "lazy",
        src: address(id),
        alt: "",
        onload: () => element.classList.remove("loading"),
        onerror: () => element.classList.remove("loading", "pictured"),
      }),
  );
  if (id) element.classList.add("loading", "pictured");
  return element;
}

function standIn(name) {
  let hash = 2166136261; // FNV-1a
  for (const character of name ?? "") hash = Math.imul(hash ^ character.codePointAt(0), 16777619);
  return { hue: (hash >>> 8) % 360, design: (hash >>> 20) % SLEEVES };
}

let tintedBy;

/** Colours the whole page after a track's cover, or lets it rest if there is no track. */
export async function tintPage(track) {
  const sleeve = track && sleeveOf(track);
  const key = JSON.stringify(sleeve);
  if (key === tintedBy) return;
  tintedBy = key;
  const { hue, saturation } = sleeve ? await colourOf(sleeve) : RESTING;
  if (key !== tintedBy) return;
  document.documentElement.style.setProperty("--hue", Math.round(hue));
  document.documentElement.style.setProperty("--saturation", saturation.toFixed(2));
}

async function colourOf({ cover: id, name }) {
  const plain = { hue: standIn(name).hue, saturation: 0.55 };
  if (!id) return plain;
  try {
    const image = h("img", { src: address(id) });
    await image.decode();
    const canvas = h("canvas", { width: SAMPLE_PX, height: SAMPLE_PX }).getContext("2d");
    canvas.drawImage(image, 0, 0, SAMPLE_PX, SAMPLE_PX);
    return dominantColour(canvas.getImageData(0, 0, SAMPLE_PX, SAMPLE_PX).data);
  } catch {
    return plain;
  }
}

/** Each pixel votes for its hue by its chroma, since an average of colours is always mud. */
function dominantColour(pixels) {
  const votes = new Array(HUES).fill(0);
  for (let at = 0; at < pixels.length; at += 4) {
    const [red, green, blue] = pixels.subarray(at, at + 3);
    const chroma = (Math.max(red, green, blue) - Math.min(red, green, blue)) / 255;
    const turns = Math.atan2(Math.sqrt(3) * (green - blue), 2 * red - green - blue) / (2 * Math.PI);
    votes[Math.round((turns + 1) * HUES) % HUES] += chroma;
  }
  const near = votes.map((own, at) => own + (votes.at(at - 1) + votes[(at + 1) % HUES]) / 2);
  const most = Math.max(...near);
  const strength = Math.sqrt(most / SAMPLE_PX ** 2); // a grey cover leaves the page grey
  return { hue: (near.indexOf(most) * 360) / HUES, saturation: Math.min(1, 2.4 * strength) };
}
