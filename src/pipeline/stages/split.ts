import { release } from '../../base/buffers.ts';
import type { Clock } from '../../base/clock.ts';
import { Answer, type Result } from '../../outbound/answer.ts';
import { Failure } from '../../wire/failure.ts';
import { findHeader } from '../../wire/headers.ts';
import { halveItems, type Items, itemsAt } from '../../wire/json-scan.ts';
import type { AttemptRecord, Confirmed } from '../call/attempt-record.ts';
import type { Call } from '../call/call.ts';
import { derivedId } from '../call/idempotency-key.ts';
import { Stopper } from '../call/stopper.ts';
import type { Dependencies } from '../dependencies.ts';
import { kept, MAX_PEEK_BYTES, peek } from '../peek.ts';
import { type Caller, lackRoom, type Outcome, type Stage, type Summary, unsent } from '../stage.ts';
import { headersOfPart, keysInBody, placeOfSharedKey } from './part-keys.ts';

/** The most pieces that one batch is cut into. */
const MAX_PARTS = 128;

/** Some of a batch's items, the index of the first, and the keys in the body that they make. */
interface Range extends Items {
  readonly from: number;
  readonly keys: readonly string[];
}
type Runs = Confirmed['parts'];
type Settled = readonly [Result, Summary];

const sharedKey = (place: string): string =>
  `its parts would have the same idempotency key in the ${place}, and a receiver that goes by it would keep only the first; have the app send smaller batches, or the key in a header alone`;

/** A call's items, and those of its parts that are yet to be sent. */
class Batch {
  readonly pending: Range[] = [];
  /** What earlier tries of a stored call delivered. */
  readonly earlier: Runs;
  readonly #call: Call;
  readonly #items: Items;
  readonly #keys = new Set<string>();
  #parts = 1;

  constructor(call: Call, items: Items) {
    this.#call = call;
    this.#items = items;
    this.earlier = call.confirmed?.offset === items.start ? call.confirmed.parts : [];
  }

  /** Leaves out the parts that have arrived. It halves just as it did for them, so ids hold, and their keys stay taken. */
  next(): Range | undefined {
    for (let range = this.pending.shift(); range; range = this.pending.shift()) {
      const [first, end] = runOf(range);
      const inside = this.earlier.filter(([from, to]) => from >= first && to <= end);
      if (inside.some(([from, to]) => to - from === range.count)) continue;
      if (inside.length === 0 || this.halve(range) !== undefined) return range;
    }
    return undefined;
  }

  confirmedWith(delivered: readonly Range[]): Confirmed {
    return { offset: this.#items.start, parts: [...this.earlier, ...delivered.map(runOf)] };
  }

  /** Puts the halves of `range` first in line, or says why not. */
  halve(range: Range): string | undefined {
    if (range.count < 2) return 'a single item is too large for the receiver; have the app send less in each';
    if (this.#parts === MAX_PARTS) return `it has ${MAX_PARTS} parts already; have the app send smaller batches`;
    const halves = halveItems(this.#call.body, range).map((half, second) => ({
      ...half,
      from: range.from + (second && range.count - half.count),
      keys: keysInBody(this.#call, () => this.#bodyOf(half)),
    }));
    const keys = halves.flatMap((half) => half.keys);
    const isTaken = (key: string, i: number): boolean =>
      keys.indexOf(key) < i || (this.#keys.has(key) && !range.keys.includes(key));
    if (keys.some(isTaken)) return sharedKey('body');
    for (const key of keys) this.#keys.add(key);
    this.#parts++;
    this.pending.unshift(...halves);
    return undefined;
  }

  /** A part's ids come from the call's and its place in the batch, so they hold across retries, replays and resends. */
  partOf(range: Range, opening: boolean): Call {
    const call = this.#call;
    const derive = (id: string): string => derivedId(id, `${range.from}-${range.from + range.count}`);
    const [headers, retryId] = [headersOfPart(call, derive), derive(call.retryId)];
    const part = { ...call, headers, retryId, body: this.#bodyOf(range), stopper: new Stopper() };
    // Once a try has sent anything it runs to its end, since the store hears only then of what has arrived.
    return opening ? part : { ...part, handover: undefined, part: true };
  }

  #bodyOf({ start, end }: Items): Buffer {
    const [{ body }, items] = [this.#call, this.#items];
    return Buffer.concat([body.subarray(0, items.start), body.subarray(start, end), body.subarray(items.end)]);
  }
}

/** The call's first two parts, or why it has none. That text is logged and stored, so it quotes nothing. */
function batchOf(call: Call): Batch | string {
  const path = call.route.policy.split?.array;
  if (findHeader(call.headers, 'content-encoding')) return 'its body is compressed; have the app send it plain';
  const items = path && itemsAt(call.body, path);
  if (!items) return 'its body is not JSON with items at split.array; check that path';
  const place = items.count > 1 && placeOfSharedKey(call, items);
  if (place) return sharedKey(place);
  const batch = new Batch(call, items);
  return batch.halve({ ...items, from: 0, keys: [] }) ?? batch;
}

const runOf = ({ from, count }: Range): Runs[number] => [from, from + count];

function describe(runs: Runs): string {
  const joined: [number, number][] = [];
  for (const [from, to] of runs.toSorted(([a], [b]) => a - b)) {
    const last = joined.at(-1);
    if (last && last[1] >= from) last[1] = Math.max(last[1], to);
    else joined.push([from, to]);
  }
  return joined.map(([from, to]) => (to - from === 1 ? `${from}` : `${from}-${to - 1}`)).join(',') || 'none';
}

function noting(history: Summary['history'], note: string, marks?: Partial<AttemptRecord>): Summary['history'] {
  const last = history.at(-1);
  const message = [note, last?.message].filter(Boolean).join('; ');
  return last ? history.with(-1, { ...last, message, ...marks }) : history;
}

/** Reads a part's response to its end, or cuts it short, so that the next part can have the connection. */
function finishPart(part: Call, next: Stage, clock: Clock): Promise<Settled> {
  return new Promise((resolve) => {
    const settle = (result: Result, summary: Summary): void => {
      if (result instanceof Failure) resolve([result, summary]);
      else
        peek(result, MAX_PEEK_BYTES, Number.POSITIVE_INFINITY, clock, () => {
          resolve([result.complete ? result : result.headOnly(), summary]);
          result.discard();
        });
    };
    next(part, { settle });
  });
}

/** Each part is sent from a function of its own, so that its response is not held while the next part waits. */
function sendParts(call: Call, caller: Caller, whole: Summary, batch: Batch, next: Stage, tools: Dependencies): void {
  const delivered: Range[] = [];
  let firstFailure: Result | undefined;
  let outcome: Outcome = 'delivered';
  let total = whole;

  async function send(range: Range): Promise<void> {
    const part = batch.partOf(range, total.attempts === 0);
    const { stopper } = part;
    call.stopper.onStop((reason) => stopper.stop(reason));
    if (call.stopper.reason) stopper.stop(call.stopper.reason);
    const [result, summary] = await finishPart(part, next, tools.clock);
    release([part.body]);
    total = {
      ...total,
      attempts: total.attempts + summary.attempts,
      history: [...total.history, ...summary.history],
      hintMs: summary.hintMs,
      requestId: summary.requestId,
      injected: [...(total.injected ?? []), ...(summary.injected ?? [])],
      full: summary.full === true,
      transient: total.transient || summary.transient,
    };
    const tooLarge = summary.outcome !== 'delivered' && result.status === 413;
    const whyNot = tooLarge ? batch.halve(range) : undefined;
    if (summary.outcome === 'delivered') delivered.push(range);
    else if (!tooLarge || whyNot) {
      if (whyNot) tools.observer.unsplit(call, describe([runOf(range)]), whyNot);
      outcome = summary.outcome;
      // A refusal is about these items. Anything else is about the receiver, and would befall the rest as well.
      if (outcome !== 'rejected') batch.pending.length = 0;
      firstFailure ??= batch.pending.length > 0 ? kept(result, call.share) : result;
    }
    const following = batch.next();
    if (following) return void send(following);
    const confirmed = batch.confirmedWith(delivered);
    const deliveredItems = describe(confirmed.parts);
    const note = `of the batch, these items were confirmed: ${deliveredItems}`;
    const marks = {
      ...(confirmed.parts.length > 0 && { confirmed }),
      ...(delivered.length > 0 && { arrival: 'partial' as const }),
    };
    const history = outcome === 'delivered' ? total.history : noting(total.history, note, marks);
    caller.settle(firstFailure ?? result, { ...total, outcome, history, deliveredItems });
  }

  tools.clock.soon(() => void send(batch.next() as Range));
}

/** Sends the call whole, and on a 413 sends its batch in ever smaller parts, in order. A later try sends only the rest. */
export function withSplit(call: Call, caller: Caller, next: Stage, dependencies: Dependencies): void {
  const settle = (result: Result, summary: Summary): void => {
    if (!(result instanceof Answer) || result.status !== 413 || summary.outcome === 'delivered') {
      caller.settle(result, summary);
      return;
    }
    const batch = batchOf(call);
    if (typeof batch === 'string') {
      dependencies.observer.unsplit(call, 'all', batch);
      caller.settle(result, { ...summary, history: noting(summary.history, `the batch was not split: ${batch}`) });
      return;
    }
    result.discard();
    // One part at a time is held beside the whole, and none is larger than it.
    const noRoom = call.share?.reserve(call.body.length);
    if (noRoom) lackRoom(call, caller, noRoom, summary);
    else sendParts(call, caller, summary, batch, next, dependencies);
  };
  const begun = call.confirmed && batchOf(call);
  if (typeof begun === 'object' && begun.earlier.length > 0)
    sendParts(call, caller, unsent(call, 'exhausted'), begun, next, dependencies);
  else next(call, { settle });
}
