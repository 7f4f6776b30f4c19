/** The fleet's heartbeat on the fake clock. Each pod writes its report and reads the others', as it does through PostgreSQL. */
import type { Gate } from '../../src/gate/gate.ts';
import type { FakeClock } from '../support/fake-clock.ts';

const BEAT = { usualMs: 1000, leastMs: 200, tripMs: 5 };

/** `isUp` says whether the database answers at that time. The beats end when `isOver` says so. */
export function heartbeats(clock: FakeClock, gates: Gate[], isOver: () => boolean, isUp = (_now: number) => true) {
  const rows = new Map();
  gates.forEach(({ fleet }, pod) => {
    let [timer, dueAt, beatAt] = [undefined, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
    function beatBy(time) {
      if (time >= dueAt || isOver()) return;
      clock.cancel(timer);
      dueAt = time;
      timer = clock.after(time - clock.now(), beat);
    }
    function beat() {
      const now = clock.now();
      [beatAt, dueAt] = [now, Number.POSITIVE_INFINITY];
      beatBy(now + BEAT.usualMs);
      if (!isUp(now)) return;
      rows.set(pod, { at: now, report: fleet.report() });
      const others = [...rows]
        .filter(([other, { report }]) => other !== pod && report !== undefined)
        .map(([other, { at, report }]) => ({ member: `${other}`, ageMs: now - at, report }));
      clock.after(BEAT.tripMs, () => fleet.hear(others, gates.length));
    }
    fleet.onNews(() => beatBy(Math.max(clock.now(), beatAt + BEAT.leastMs)));
    beatBy((BEAT.usualMs * pod) / gates.length);
  });
}
