import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { pino } from 'pino';
import { systemClock } from '../../src/base/clock.ts';
import { createQueue } from '../../src/queue/queue.ts';
import { newDeliveryId } from '../../src/queue/store/id.ts';
import { openStore } from '../../src/queue/store/open.ts';
import { onCleanup, tempDir } from '../support/cleanup.ts';

export const DAY = 86_400_000;

export const sqliteUrl = () => `sqlite:${join(tempDir(), 'postern.db')}`;

export function settingsFor(url: string, overrides = {}) {
  const defaults = { queue: 'default', maxPending: 1e6, keepDelivered: DAY, keepDead: 30 * DAY };
  return { url, ...defaults, encryptionKey: undefined, oldEncryptionKeys: [], ...overrides };
}

/** A real store, closed at cleanup. */
export function storeAt(url: string, queue = 'default', settings = {}) {
  const thread = pathToFileURL(join(process.env.POSTERN_TEST_DIST ?? 'dist', 'sqlite-thread.js'));
  const store = openStore(settingsFor(url, { ...settings, queue }), thread);
  onCleanup(() => store.close());
  return store;
}

export function row(overrides = {}) {
  return {
    id: newDeliveryId(Date.now()),
    retryId: randomUUID(),
    lane: '/a:443',
    sequence: null,
    destination: 'default',
    host: 'a:443',
    method: 'POST',
    bodyBytes: 2,
    attempts: 0,
    history: [],
    delayMs: 0,
    parts: [Uint8Array.of(1, 2)],
    terms: [],
    dedupe: null,
    ...overrides,
  };
}

export function outcome({ id, token, sequence, replayedAt }, status, overrides = {}) {
  const category = status === 'dead' ? 'permanent' : null;
  return {
    id,
    token,
    sequence,
    replayedAt,
    status,
    category,
    delayMs: 0,
    step: 0,
    attempts: 1,
    history: [],
    response: null,
    ...overrides,
  };
}

export function submission({ host = 'a.test', envelope = {}, ...overrides } = {}) {
  return {
    envelope: {
      method: 'POST',
      scheme: 'http',
      authority: host,
      path: '/services/path-secret-123?token=query-secret-456',
      headers: ['Content-Type', 'application/json', 'Authorization', 'Bearer header-secret-789'],
      body: Buffer.from('{"card":"body-secret-000"}'),
      retryId: randomUUID(),
      idempotencyKey: randomUUID(),
      keyFromApp: false,
      ...envelope,
    },
    destination: 'default',
    host: `${host}:443`,
    history: [],
    delayMs: 0,
    dedupe: null,
    ...overrides,
  };
}

export const attempt = (status) => ({ at: Date.now(), durationMs: 3, status, error: null, message: null, sent: true });

/** The sender's report of one attempt that got `status`. */
export function answer(status: number, { body = `status ${status}`, hintMs = null } = {}) {
  const kind = status < 400 ? 'delivered' : status < 500 ? 'permanent' : 'transient';
  return { kind, attempts: [attempt(status)], responseStart: Buffer.from(body), hintMs };
}

/** A queue on a real store, with `send` in place of the pipeline. */
export function startQueue(url: string, send, { schedule = [], settings = {}, gate = {}, ...options } = {}) {
  const logs = [];
  const sent = [];
  const queue = createQueue({
    settings: settingsFor(url, settings),
    clock: systemClock,
    random: Math.random,
    log: pino({ base: null }, { write: (line) => logs.push(JSON.parse(line)) }),
    sender: {
      scheduleFor: () => schedule,
      rateFor: () => undefined,
      disableFor: () => undefined,
      isHeld: () => false,
      waitingAt: () => 0,
      heldFor: () => 0,
      replacedIn: () => () => false,
      ...gate,
      async send(envelope, { attempts: attemptsMade }, { cut }) {
        // A copy, since the worker frees a large body once it is sent.
        const copy = { ...envelope, body: Buffer.from(envelope.body) };
        sent.push({ envelope: copy, attemptsMade, at: (options.clock ?? systemClock).now() });
        const report = await send(envelope, cut);
        if (report.kind === 'delivered') queue.delivered(`${envelope.authority}:443`, envelope.path);
        return report;
      },
    },
    ...options,
    store: options.store ?? storeAt(url, 'default', settings),
  });
  if (!options.clock) onCleanup(() => queue.stop(0));
  return { ...queue, logs, sent };
}

/** An attempt that ends only when it is aborted. */
export function hang(_envelope, signal: AbortSignal) {
  const cut = { ...attempt(null), error: 'connection_terminated', message: 'cut short' };
  const report = { kind: 'transient', attempts: [cut], responseStart: null, hintMs: null };
  return new Promise((resolve) => signal.addEventListener('abort', () => resolve(report)));
}
