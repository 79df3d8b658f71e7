// A photograph of a sleeve, made small enough here to pass through the daemon's socket.

import { cover } from "./cover.js";
import { h, icon } from "./dom.js";

const SIDE_PX = 600;
const MOST_BASE64 = 52_000; // 39 kB of JPEG, which leaves a request room for the titles
const LARGEST_FILE_MB = 60;
const QUALITIES = [0.85, 0.7, 0.55, 0.4];
const CAMERA = "M4 8h3.5L9 5.5h6L16.5 8H20v11H4zm8 2a3.2 3.2 0 1 0 0 6.4 3.2 3.2 0 0 0 0-6.4z";

function drawSquare(canvas, picture) {
  const side = Math.min(picture.width, picture.height);
  const [left, top] = [(picture.width - side) / 2, (picture.height - side) / 2];
  const pen = canvas.getContext("2d");
  Object.assign(pen, { fillStyle: "#fff", imageSmoothingQuality: "high" });
  pen.fillRect(0, 0, canvas.width, canvas.height); // JPEG has no transparency
  pen.drawImage(picture, left, top, side, side, 0, 0, canvas.width, canvas.height);
  return canvas;
}

/** Its middle square, as JPEG in base64. The browser turns it upright, and drops its place. */
async function shrink(file) {
  if (file.size > LARGEST_FILE_MB * 1e6) throw new Error(`That is over ${LARGEST_FILE_MB} MB.`);
  const picture = await createImageBitmap(file).catch(() => {
    throw new Error("This browser cannot open that picture. Try a JPEG or a PNG.");
  });
  for (let px = Math.min(SIDE_PX, picture.width, picture.height); ; px = Math.ceil(px * 0.85)) {
    const canvas = drawSquare(h("canvas", { width: px, height: px }), picture);
    for (const quality of QUALITIES) {
      const jpeg = canvas.toDataURL("image/jpeg", quality).split(",")[1];
      if (jpeg.length <= MOST_BASE64) return jpeg;
    }
  }
}

/** A cover, or over it a photograph that is not stored yet. The page's policy bars `data:`. */
export function sleeve({ photo, ...stored }) {
  const element = cover(stored);
  if (photo) {
    const canvas = element.appendChild(h("canvas", { width: SIDE_PX, height: SIDE_PX }));
    const bytes = Uint8Array.from(atob(photo), (character) => character.charCodeAt(0));
    createImageBitmap(new Blob([bytes])).then((picture) => drawSquare(canvas, picture));
  }
  return element;
}

/** `face` is what it shows. On a phone it offers the camera as well as the gallery. */
export function photoPicker(label, face, onPhoto, onError) {
  async function onchange({ target }) {
    if (target.files[0]) await shrink(target.files[0]).then(onPhoto, onError);
    target.value = "";
  }
  const input = h("input", { type: "file", accept: "image/*", "aria-label": label, onchange });
  return h("label.photo", { title: label }, input, face, h("span.badge", icon(CAMERA)));
}
