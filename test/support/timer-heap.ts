interface Timer {
  readonly at: number;
  readonly action: () => void;
  readonly serial: number;
  place: number;
}

/** The fake clock's timers. A simulation sets millions and cancels most, so each knows its place, and leaves at once. */
export class TimerHeap {
  /** The first is the earliest, and of those that are due together, the one that was set first. */
  readonly timers: Timer[] = [];
  /** Each timer's `at`, side by side in memory. */
  readonly #times: number[] = [];
  #serial = 0;

  add(at: number, action: () => void) {
    const timer = { at, action, serial: this.#serial++, place: 0 };
    this.#settle(timer, this.timers.length);
    return timer;
  }

  delete(timer?: Timer) {
    if (!timer || this.timers[timer.place] !== timer) return;
    const last = this.timers.pop();
    this.#times.pop();
    if (last !== timer) this.#settle(last, timer.place);
  }

  /** Puts `timer` in the gap at `place`, once the gap has moved up or down to where the timer belongs. */
  #settle(timer: Timer, place: number) {
    const { timers } = this;
    const times = this.#times;
    const { at, serial } = timer;
    for (;;) {
      let next = (place - 1) >> 1;
      if (place === 0 || times[next] < at || (times[next] === at && timers[next].serial < serial)) {
        next = 2 * place + 1;
        if (next >= timers.length) break;
        const gap = next + 1 < timers.length ? times[next + 1] - times[next] : 1;
        if (gap < 0 || (!(gap > 0) && timers[next + 1].serial < timers[next].serial)) next++;
        if (at < times[next] || (at === times[next] && serial < timers[next].serial)) break;
      }
      timers[place] = timers[next];
      times[place] = times[next];
      timers[place].place = place;
      place = next;
    }
    timers[place] = timer;
    times[place] = at;
    timer.place = place;
  }
}
