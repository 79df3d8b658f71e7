// Asks `earmark web`, and follows what is playing.

const SILENCE_MS = 12_000; // the stream speaks every second, so by then it is dead
const RETRY_MS = 1500;

/** Says "doubt" when we may have been signed out, or the server replaced. */
export const session = new EventTarget();

export function url(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value || value === 0);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export const get = (path, parameters) => request(url(path, parameters));

/** `body` is sent as JSON, unless it is a file. */
export const send = (method, path, body = {}) =>
  request(path, { method, body: body instanceof Blob ? body : JSON.stringify(body) });

async function request(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The device does not answer.");
  });
  const reply = await response.json().catch(() => ({}));
  if (response.ok) return reply;
  if (response.status === 401) session.dispatchEvent(new Event("doubt"));
  const complaint = reply.error ?? `The device answered ${response.status}.`;
  throw new Error(complaint[0].toUpperCase() + complaint.slice(1));
}

/**
 * The present: `{ now }` with the daemon's reply, `{ away }` with why it has none, or
 * `{ unreachable }` if the page's own server is gone. `at` is when it came.
 */
class Live extends EventTarget {
  present = null;
  #source = null;
  #timer = null;

  /** Calls `listener(present)` now and at each change, until `signal` aborts. */
  follow(listener, signal) {
    this.addEventListener("change", () => listener(this.present), { signal });
    if (this.present) listener(this.present);
  }

  /** Calls `listener()` when a play ends or the daemon returns: the history may have changed. */
  afterPlays(listener, signal) {
    let last;
    this.follow(({ now }) => {
      const play = now ? (now.playing?.play ?? null) : "away";
      if (now && last && play !== last) listener();
      last = play;
    }, signal);
  }

  connect() {
    this.disconnect();
    this.#source = new EventSource("/api/live");
    this.#source.onmessage = ({ data }) => {
      this.#expect(SILENCE_MS, () => this.#lose());
      this.#set(JSON.parse(data));
    };
    this.#source.onerror = () => this.#lose();
    this.#expect(SILENCE_MS, () => this.#lose());
  }

  disconnect() {
    clearTimeout(this.#timer);
    this.#source?.close();
  }

  // A browser gives up for good on some errors, so the retrying is ours.
  #lose() {
    this.disconnect();
    this.#set({ unreachable: true });
    this.#expect(RETRY_MS, () => this.connect());
    session.dispatchEvent(new Event("doubt"));
  }

  #expect(ms, otherwise) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(otherwise, ms);
  }

  #set(present) {
    this.present = { ...present, at: performance.now() };
    this.dispatchEvent(new Event("change"));
  }
}

export const live = new Live();
