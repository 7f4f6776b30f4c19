import { release } from '../../base/buffers.ts';
import type { Clock } from '../../base/clock.ts';
import { Answer, type Result } from '../../outbound/answer.ts';
import { Failure } from '../../wire/failure.ts';
import { findHeader } from '../../wire/headers.ts';
import { halveItems, type Items, itemsAt } from '../../wire/json-scan.ts';
import type { Call } from '../call/call.ts';
import { derivedId } from '../call/idempotency-key.ts';
import { Stopper } from '../call/stopper.ts';
import type { Dependencies } from '../dependencies.ts';
import { kept, MAX_PEEK_BYTES, peek } from '../peek.ts';
import { type Caller, lackRoom, type Outcome, type Stage, type Summary } from '../stage.ts';
import { headersOfPart, keysInBody, placeOfSharedKey } from './part-keys.ts';

/** The most pieces that one batch is cut into. */
const MAX_PARTS = 128;

/** Some of a batch's items, the index of the first, and the keys in the body that they make. */
interface Range extends Items {
  readonly from: number;
  readonly keys: readonly string[];
}
type Settled = readonly [Result, Summary];

const sharedKey = (place: string): string =>
  `its parts would have the same idempotency key in the ${place}, and a receiver that goes by it would keep only the first; have the app send smaller batches, or the key in a header alone`;

/** A call's items, and those of its parts that are yet to be sent. */
class Batch {
  readonly pending: Range[] = [];
  readonly #call: Call;
  readonly #items: Items;
  readonly #keys = new Set<string>();
  #parts = 1;

  constructor(call: Call, items: Items) {
    this.#call = call;
    this.#items = items;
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
  partOf(range: Range): Call {
    const call = this.#call;
    const derive = (id: string): string => derivedId(id, `${range.from}-${range.from + range.count}`);
    const [headers, retryId] = [headersOfPart(call, derive), derive(call.retryId)];
    // A split is never handed over half done, since the store would send again the parts that have arrived.
    return {
      ...call,
      headers,
      retryId,
      body: this.#bodyOf(range),
      stopper: new Stopper(),
      handover: undefined,
      part: true,
    };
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

function describe(ranges: readonly Range[]): string {
  const joined: [number, number][] = [];
  for (const { from, count } of ranges) {
    const last = joined.at(-1);
    if (last?.[1] === from) last[1] += count;
    else joined.push([from, from + count]);
  }
  return joined.map(([from, to]) => (to - from === 1 ? `${from}` : `${from}-${to - 1}`)).join(',') || 'none';
}

function noting(history: Summary['history'], note: string, partial = false): Summary['history'] {
  const last = history.at(-1);
  const message = [note, last?.message].filter(Boolean).join('; ');
  return last ? history.with(-1, { ...last, message, ...(partial && { arrival: 'partial' }) }) : history;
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
    const part = batch.partOf(range);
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
      if (whyNot) tools.observer.unsplit(call, describe([range]), whyNot);
      outcome = summary.outcome;
      // A refusal is about these items. Anything else is about the receiver, and would befall the rest as well.
      if (outcome !== 'rejected') batch.pending.length = 0;
      firstFailure ??= batch.pending.length > 0 ? kept(result, call.share) : result;
    }
    const following = batch.pending.shift();
    if (following) return void send(following);
    const deliveredItems = describe(delivered);
    const note = `of the batch, these items were confirmed: ${deliveredItems}`;
    const history = outcome === 'delivered' ? total.history : noting(total.history, note, delivered.length > 0);
    caller.settle(firstFailure ?? result, { ...total, outcome, history, deliveredItems });
  }

  tools.clock.soon(() => void send(batch.pending.shift() as Range));
}

/** Sends the call whole, and on a 413 sends its batch in ever smaller parts, in order. */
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
  next(call, { settle });
}
