import type { AttemptRecord } from '../../pipeline/call/attempt-record.ts';
import { TARGETS } from '../../pipeline/pauses/targets.ts';
import type { Kept } from '../../pipeline/queue.ts';
import type { Context } from '../context.ts';
import { endpointOf } from '../endpoints.ts';
import { extendHistory } from '../store/history.ts';
import { fenced, laneName, sequenceName } from '../store/lane-name.ts';
import { sealRequest } from '../store/parts.ts';
import { disableTerm } from '../store/pauses.ts';
import { termsOf } from '../store/search-terms.ts';
import type { NewDelivery } from '../store/store.ts';
import { sealTags } from '../store/tags.ts';

type Draft = { -readonly [Key in keyof NewDelivery]: NewDelivery[Key] };

/** A call as the store takes it, due at once. `order` is its value under `delivery.orderBy`. */
export function newDelivery(
  { cipher }: Context,
  id: string,
  { envelope, destination, host, tags, tagValues, expiresInMs, mayBeDisabled }: Kept,
  history: readonly AttemptRecord[],
  order?: string,
): Draft {
  const endpoint = endpointOf(host, envelope.path);
  const lane = laneName(cipher.keyId, host, destination, endpoint);
  // An earlier release would send it without its signature, or wherever its URL now leads.
  const hasClaims = envelope.signingSecret !== undefined || envelope.namedDestination !== undefined;
  const terms = termsOf(cipher, cipher.keyId, envelope, tagValues);
  return {
    id,
    retryId: envelope.retryId,
    lane: hasClaims || expiresInMs !== undefined ? fenced(lane) : lane,
    sequence: order === undefined ? null : sequenceName(endpoint, order),
    destination,
    host,
    method: envelope.method,
    bodyBytes: envelope.body.length,
    attempts: history.length,
    history: extendHistory([], 0, history),
    delayMs: 0,
    parts: sealRequest(cipher, id, envelope),
    tags: sealTags(cipher, id, tags),
    terms: mayBeDisabled ? [...terms, disableTerm(TARGETS.disabled(host, envelope.path))] : terms,
    dedupe: null,
    ...(expiresInMs !== undefined && { expiresInMs }),
  };
}
