// Reads something again and again, one request at a time, while the page is in view and not paused.
import { signal } from '@preact/signals';
import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import { ApiError, messageOf } from './client.ts';

const EVERY_MS = 2000;
const SILENT = 'Postern has stopped answering. It may be frozen or overloaded, or a port-forward to it may be stuck.';

export const paused = signal(false);

/** Why Postern was not reached, or '' if it was. Its own refusals are shown where their data would have been. */
export const connectionProblem = signal('');

const running = new Set<{ start(): Promise<void>; readonly problem: string }>();

const isLive = (): boolean => !paused.peek() && !document.hidden;

interface Reader<Answer> {
  read(): Promise<Answer>;
  /** How long to wait after this answer, if not as usual. */
  readonly waitAfter?: ((answer: Answer) => number | undefined) | undefined;
  /** An answer that takes longer than this means that Postern is stuck, or the way to it. */
  readonly promptMs?: number;
  onAnswer(answer: Answer): void;
  onRefusal(refusal: ApiError): void;
}

class Poll<Answer> {
  reader: Reader<Answer>;
  problem = '';
  #round = 0;
  #timer: number | undefined;

  constructor(reader: Reader<Answer>) {
    this.reader = reader;
  }

  /** Reads now, even when paused, and drops the answer to any earlier read. */
  async start(): Promise<void> {
    this.stop();
    running.add(this);
    const round = this.#round;
    const { waitAfter, promptMs } = this.reader;
    if (promptMs) this.#timer = window.setTimeout(() => this.#report(SILENT), promptMs);
    const [result] = await Promise.allSettled([this.reader.read()]);
    if (round !== this.#round) return;
    clearTimeout(this.#timer);
    const waitMs = (result.status === 'fulfilled' && waitAfter?.(result.value)) || EVERY_MS;
    this.#timer = window.setTimeout(() => isLive() && this.start(), waitMs);
    let problem = '';
    if (result.status === 'fulfilled') this.reader.onAnswer(result.value);
    else if (result.reason instanceof ApiError) this.reader.onRefusal(result.reason);
    else problem = messageOf(result.reason);
    this.#report(problem);
  }

  #report(problem: string): void {
    this.problem = problem;
    connectionProblem.value = [...running].find((poll) => poll.problem)?.problem ?? '';
  }

  stop(): void {
    running.delete(this);
    this.#round++;
    clearTimeout(this.#timer);
  }
}

/** Polls while the component is mounted and has a `visit`, and reads at once for each new one. */
export function usePoll<Answer>(visit: object | undefined, reader: Reader<Answer>): void {
  const poll = useMemo(() => new Poll(reader), []);
  poll.reader = reader;
  useLayoutEffect(() => {
    if (visit) void poll.start();
    return () => poll.stop();
  }, [visit]);
}

/** Neither is set until Postern has first been reached. */
export interface Latest<Answer> {
  readonly answer?: Answer;
  readonly refusal?: ApiError;
}

export function useLatestAnswer<Answer>(
  visit: object | undefined,
  read: () => Promise<Answer>,
  waitAfter?: Reader<Answer>['waitAfter'],
): Latest<Answer> {
  const [latest, setLatest] = useState<Latest<Answer>>({});
  usePoll(visit, {
    read,
    waitAfter,
    onAnswer: (answer) => setLatest({ answer }),
    onRefusal: (refusal) => setLatest({ refusal }),
  });
  return latest;
}

/** Resolves once everything on show has been read again. */
export async function refresh(): Promise<void> {
  await Promise.all([...running].map((poll) => poll.start()));
}

export function togglePause(): void {
  paused.value = !paused.value;
  if (!paused.value) void refresh();
}

document.addEventListener('visibilitychange', () => isLive() && refresh());
