// Reads something again and again, one request at a time, while the page is in view and not paused.

const EVERY_MS = 2000;

const running = new Set();
let paused = false;
let onChange = () => {};

const isLive = () => !paused && !document.hidden;

export class Poll {
  /** Why the last read failed. */
  error;
  #read;
  #show;
  #fail;
  #round = 0;
  #timer;

  constructor(read, show, fail = () => {}) {
    this.#read = read;
    this.#show = show;
    this.#fail = fail;
  }

  /** Reads now, even when paused, and drops the answer to any earlier read. */
  async start() {
    running.add(this);
    this.#cancel();
    const round = this.#round;
    const { value, error } = await this.#read().then(
      (value) => ({ value }),
      (error) => ({ error }),
    );
    if (round !== this.#round) return;
    this.error = error;
    this.#timer = setTimeout(() => isLive() && this.start(), EVERY_MS);
    if (error) this.#fail(error);
    else this.#show(value);
    onChange();
  }

  #cancel() {
    this.#round++;
    clearTimeout(this.#timer);
  }

  stop() {
    running.delete(this);
    this.#cancel();
    this.error = undefined;
  }
}

/** Resolves once everything on show has been read again. */
export const refresh = () => Promise.all([...running].map((poll) => poll.start()));

export function togglePause() {
  paused = !paused;
  if (!paused) refresh();
  onChange();
}

export function watchPolls(listener) {
  onChange = () => listener({ paused, errors: [...running].flatMap((poll) => poll.error ?? []) });
}

document.addEventListener('visibilitychange', () => isLive() && refresh());
