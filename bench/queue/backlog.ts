import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Cipher } from '../../src/queue/store/cipher.ts';
import { newDeliveryId } from '../../src/queue/store/id.ts';
import { laneName } from '../../src/queue/store/lane-name.ts';
import { openStore } from '../../src/queue/store/open.ts';
import { sealRequest } from '../../src/queue/store/parts.ts';
import type { NewDelivery } from '../../src/queue/store/store.ts';
import { BODY as body } from '../rig/calls.ts';
import type { Runtime } from '../rig/postern.ts';

/** A backlog is spread over these. */
export const HOSTS = Array.from({ length: 20 }, (_, index) => `h${index}.hooks.test`);
const BATCH = 2000;
const cipher = new Cipher(undefined);

function delivery(host: string): NewDelivery {
  const [id, retryId] = [newDeliveryId(Date.now()), randomUUID()];
  const call = {
    method: 'POST',
    scheme: 'http',
    authority: host,
    path: '/hook',
    headers: ['Content-Type', 'text/plain'],
    body,
  } as const;
  const parts = sealRequest(cipher, id, { ...call, retryId, idempotencyKey: randomUUID(), keyFromApp: false });
  const fresh = { destination: 'default', method: 'POST', attempts: 0, history: [], delayMs: 0, dedupe: null };
  return { ...fresh, id, retryId, lane: laneName('', host, 'default'), host, bodyBytes: body.length, parts };
}

/** Writes `count` due deliveries straight into the store, which is quicker than sending them. */
export async function fill(runtime: Runtime, url: string, count: number, port: number): Promise<void> {
  const store = openStore({ url, queue: 'default' }, pathToFileURL(join(dirname(runtime.script), 'sqlite-thread.js')));
  for (let done = 0; done < count; done += BATCH) {
    const length = Math.min(BATCH, count - done);
    await store.insert(
      Array.from({ length }, (_, index) => delivery(`${HOSTS[index % HOSTS.length]}:${port}`)),
      Number.MAX_SAFE_INTEGER,
    );
  }
  await store.close();
}
