import { hash } from 'node:crypto';
import { type Credential, rereadCredentials } from '../../config/files/credentials.ts';
import { findHeader } from '../../wire/headers.ts';
import { scalarAt } from '../../wire/json-scan.ts';
import type { Call } from '../call/call.ts';
import type { Envelope } from '../call/envelope.ts';
import { jsonOf } from '../call/json-body.ts';
import { MAX_TAG_BYTES } from '../call/tags.ts';
import { secretsIn } from '../credentials/claims.ts';
import type { Kept } from '../queue.ts';
import type { Summary } from '../stage.ts';

/** A cut falls between characters, and so up to three bytes short of the limit. */
const mayBeCut = (value: string): boolean => Buffer.byteLength(value) > MAX_TAG_BYTES - 4;

export function tagValuesOf({ route, headers, body, tags }: Call): Kept['tagValues'] {
  if (!tags) return undefined;
  const values: Array<Uint8Array | string> = Object.values(tags);
  for (const [name, source] of route.policy.tags) {
    if (!Object.hasOwn(tags, name) || !mayBeCut(tags[name] as string)) continue;
    if ('header' in source) values.push(Buffer.from(findHeader(headers, source.header) ?? '', 'latin1'));
    else values.push(scalarAt(jsonOf(headers, body), source.json) ?? '');
  }
  return values;
}

export function envelopeOf(call: Call, body: Buffer): Envelope {
  const { route, method, path, headers, retryId, key, keyFromApp, signingSecret, namedDestination } = call;
  const { scheme, authority } = route;
  const idempotencyKey = key ?? null;
  return {
    method,
    scheme,
    authority,
    path,
    headers,
    body,
    retryId,
    idempotencyKey,
    keyFromApp,
    signingSecret,
    namedDestination,
  };
}

/** Those of the policy, as they were and as a 401 had them read again, those in the summary, and the call's secrets. */
export function injectedInto(
  { route, signingSecret }: Call,
  { history, injected = [] }: Summary,
): readonly Credential[] {
  const all = [...route.policy.credentials, ...injected];
  // A receiver has the secret too, and may quote it, with its prefix or without.
  for (const secret of secretsIn(signingSecret ?? ''))
    for (const value of [secret, secret.replace(/^wh(sec|sk)_/, '')])
      all.push({ name: 'secret', value, file: undefined });
  return history.some(({ status }) => status === 401) ? [...all, ...(rereadCredentials(all) ?? [])] : all;
}

/**
 * The same for a call and the app's resend of it. Without a key, there is no telling a resend from a second event. Unlike
 * `dedupe`, it leaves out the app's credentials, since mending those is a usual reason to send again. A signing secret counts,
 * since it is all that tells apart two customers who share a URL.
 */
export function identityOf({ route, method, path, key, keyFromApp, signingSecret }: Call): string | undefined {
  if (!key || !(keyFromApp || route.policy.idempotency.from.some((source) => 'content' in source))) return undefined;
  return hash(
    'sha256',
    JSON.stringify([method, route.origin, path, key, ...(signingSecret ? [signingSecret] : [])]),
    'base64',
  );
}
