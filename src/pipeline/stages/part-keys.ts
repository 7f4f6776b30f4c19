/** A receiver that sees one key on two parts of a batch drops the second, and answers that it has it. */
import { hash } from 'node:crypto';
import { release } from '../../base/buffers.ts';
import { type HeaderList, withoutHeaders } from '../../wire/headers.ts';
import { type ByteRange, scalarAt } from '../../wire/json-scan.ts';
import type { Call } from '../call/call.ts';
import { isIdHeader } from '../call/idempotency-key.ts';

/** They describe the whole body, so they would be wrong on a part. */
const DIGEST_HEADERS = new Set(['content-md5', 'content-digest', 'repr-digest', 'digest']);
/** Receivers spot a repeat by these, whether or not the config names them. */
const ID_HEADERS = ['webhook-id', 'svix-id', 'ce-id', 'paypal-request-id', 'repeatability-request-id'];
const KEY_NAME = /(idempoten(cy|ce|t)|dedup(e|lication)?)[-_]?(key|token|id)$/i;
/** A field whose value is a number, or a string that is not empty. */
const FIELD = /"([^"\\]{1,64})"\s*:\s*(?:"(?!")(?:([^"\\]{1,1024})")?|[-\d])/g;

/** The call's headers, with `derive` applied to each id. An empty one stays so, or it would be the same in every call. */
export function headersOfPart({ route, headers }: Call, derive: (id: string) => string): HeaderList {
  const isId = (name = ''): boolean =>
    ID_HEADERS.includes(name) || isIdHeader(name, route.policy) || KEY_NAME.test(name);
  return withoutHeaders(headers, (name) => DIGEST_HEADERS.has(name)).map((text, i, all) =>
    i % 2 === 1 && text !== '' && isId(all[i - 1]?.toLowerCase()) ? derive(text) : text,
  );
}

/** Digests of what `idempotency.from` finds in a part's body. The body is made only if it is to be read. */
export function keysInBody({ route }: Call, bodyOf: () => Buffer): string[] {
  return route.policy.idempotency.from.flatMap((source, index) => {
    if (!('json' in source)) return [];
    const body = bodyOf();
    const key = scalarAt(body, source.json);
    release([body]);
    return key ? [hash('sha256', `${index}:${key}`)] : [];
  });
}

/**
 * Where every part would carry something with a key's name, or with the value of the app's key. It is not rewritten as a
 * header is, since it may mean more to the receiver, as an order's number does.
 */
export function placeOfSharedKey({ path, body, key }: Call, items: ByteRange): 'URL' | 'body' | undefined {
  const isKey = (name = '', value?: string): boolean => KEY_NAME.test(name) || (key !== undefined && value === key);
  const query = path.includes('?') ? path.slice(path.indexOf('?')) : '';
  for (const [name, value] of new URLSearchParams(query)) if (value && isKey(name, value)) return 'URL';
  for (const around of [body.subarray(0, items.start), body.subarray(items.end)])
    for (const [, name, value] of around.toString('latin1').matchAll(FIELD)) if (isKey(name, value)) return 'body';
  return undefined;
}
