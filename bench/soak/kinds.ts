/** The mix: for each kind of call, what the app does, what the receiver does, and how it may end. */
import type { ClientRequest, OutgoingHttpHeaders } from 'node:http';
import { BODY } from '../rig/calls.ts';
import type { Way } from './ways.ts';
import type { Ending } from './websockets.ts';

export const HOSTS = {
  steady: 'hooks.test',
  /** Answers 503 for part of every cycle. */
  flapping: 'flapping.hooks.test',
  /** Refuses connections for part of every cycle. */
  crashing: 'crashing.hooks.test',
  dead: 'dead.hooks.test',
  slow: 'slow.hooks.test',
  /** Not in the receiver's certificate. */
  untrusted: 'untrusted.test',
  denied: 'denied.hooks.test',
  /** Never intercepted. */
  opaque: 'opaque.hooks.test',
  sockets: 'sockets.hooks.test',
  batches: 'batches.hooks.test',
  moved: 'moved.hooks.test',
  /** Where `moved` points. It is another origin, so no secret may reach it. */
  landing: 'landing.hooks.test',
  /** Takes only so many calls a second, and gets a burst in every cycle. */
  limited: 'limited.hooks.test',
};

/**
 * A status, or: `throttle`, a 429 with a wait hint; `reset`; `hang`, until Postern gives up; `leave`, which hangs and
 * has the app hang up; `stall`, a 200 whose body never ends; `move`, a 307 to the landing host; `loop`, a 307 to
 * this one; `batch`, a 413 if there are too many items; `limit`, a bare 429 if calls come too fast.
 */
export type Step = number | 'throttle' | 'reset' | 'hang' | 'leave' | 'stall' | 'move' | 'loop' | 'batch' | 'limit';

/** For up to a second after a request, a busy Postern takes a hang-up for an app that has only closed its sending side. */
export const HANG_UP_MS = 1200;
export const BATCH = { items: [0, 1, 2, 3, 4, 5, 6, 7], most: 2 };
/** Spread out, or how many are sent before the first 429 would depend on the machine. */
export const BURST = { calls: 90, gapMs: 25, takenASecond: 15 };

export interface Kind {
  /** In 250 calls. */
  readonly weight: number;
  /** The status that the app may get, or Postern's error code. `aborted` if the app hangs up. */
  readonly ends: (number | string)[];
  /** What the receiver does with each attempt; the last repeats. 200 by default. */
  readonly steps?: Step[];
  readonly host?: string;
  /** How many paths the calls share. By default each has its own, so that state kept by endpoint has to be let go. */
  readonly paths?: number;
  readonly headers?: OutgoingHttpHeaders;
  readonly body?: Buffer;
  /** Sent twice at once, under one idempotency key. */
  readonly twice?: boolean;
  readonly way?: Way;
  /** In place of a call. */
  readonly websocket?: Ending;
  /** In place of sending the body and waiting. */
  readonly send?: (request: ClientRequest) => void;
}

/** The 100 shows that Postern has taken the call, so that it must count it however soon the app then leaves. */
const EXPECT = { Expect: '100-continue', 'Content-Length': BODY.length };
const OUTAGE_ENDS = [200, 503, 'destination_unavailable'];
const tunnel = (by: Way['by']) => ({ host: HOSTS.opaque, way: { by, tls: 'receiver' } }) as const;
const websocket = (weight: number, ending: Ending): Kind => ({
  weight,
  ends: [],
  host: HOSTS.sockets,
  websocket: ending,
});
const moved = { host: HOSTS.moved, headers: { Authorization: 'Bearer for-one-origin' } };

export const KINDS: Record<string, Kind> = {
  healthy: { weight: 102, ends: [200] },
  large: { weight: 2, ends: [200], body: Buffer.alloc(512 * 1024, 'x') },
  flaky: { weight: 16, ends: [200], steps: [503, 500, 200] },
  reset: { weight: 4, ends: [200], steps: ['reset', 200] },
  timeout: { weight: 2, ends: [200], steps: ['hang', 200], host: HOSTS.slow },
  throttled: { weight: 2, ends: [200], steps: ['throttle', 200] },
  rejected: { weight: 4, ends: [400], steps: [400] },
  duplicate: { weight: 4, ends: [200], twice: true },
  stored: { weight: 6, ends: [202], steps: [503, 200], headers: { 'Postern-Delivery': 'async' } },
  outage: { weight: 20, ends: OUTAGE_ENDS, host: HOSTS.flapping, paths: 1 },
  crash: {
    weight: 20,
    ends: [200, 'destination_unavailable', 'connection_refused', 'connection_terminated'],
    host: HOSTS.crashing,
    paths: 1,
  },
  hopeless: { weight: 4, ends: [503, 'destination_unavailable'], steps: [503], host: HOSTS.dead, paths: 1 },
  untrusted: { weight: 1, ends: ['tls_certificate_error'], host: HOSTS.untrusted },
  denied: { weight: 1, ends: ['http_request_denied'], host: HOSTS.denied },
  'abort in upload': {
    weight: 3,
    ends: ['aborted'],
    headers: EXPECT,
    send: (request) => request.on('continue', () => request.write(BODY.subarray(512), () => request.destroy())),
  },
  'abort while waiting': {
    weight: 3,
    ends: ['aborted'],
    steps: [503],
    host: HOSTS.dead,
    paths: 1,
    headers: EXPECT,
    send: (request) =>
      request.on('continue', () => request.end(BODY, () => setTimeout(() => request.destroy(), HANG_UP_MS))),
  },
  'abort in attempt': { weight: 3, ends: ['aborted'], steps: ['leave'] },
  'abort in response': {
    weight: 3,
    ends: ['aborted'],
    steps: ['stall'],
    send: (request) => request.on('response', () => request.destroy()).end(BODY),
  },
  captured: { weight: 8, ends: [200], way: { by: 'capture', keep: true } },
  'captured, flaky': { weight: 4, ends: [200], steps: [503, 200], way: { by: 'capture' } },
  'captured, intercepted': { weight: 3, ends: [200], steps: [503, 200], way: { by: 'capture', tls: 'postern' } },
  'captured, abort in attempt': {
    weight: 2,
    ends: ['aborted'],
    steps: ['leave'],
    way: { by: 'capture', tls: 'postern' },
  },
  'captured, tunnelled': { weight: 3, ends: [200], ...tunnel('capture') },
  intercepted: { weight: 4, ends: [200], way: { by: 'connect', tls: 'postern', keep: true } },
  tunnel: { weight: 3, ends: [200], ...tunnel('connect') },
  'tunnel, dropped by app': { weight: 2, ends: ['aborted'], steps: ['leave'], ...tunnel('connect') },
  'tunnel, dropped by receiver': { weight: 2, ends: [0], steps: ['reset'], ...tunnel('connect') },
  websocket: websocket(2, 'closed'),
  'websocket, dropped by app': websocket(2, 'dropped by app'),
  'websocket, dropped by receiver': websocket(2, 'dropped by receiver'),
  'websocket, refused': websocket(2, 'refused'),
  split: {
    weight: 4,
    ends: [200],
    // The first part that is small enough fails once.
    steps: ['batch', 'batch', 503, 'batch'],
    host: HOSTS.batches,
    body: Buffer.from(JSON.stringify({ events: BATCH.items })),
  },
  redirected: { weight: 5, ends: [200], steps: ['move', 503, 200], ...moved },
  'redirected too often': { weight: 2, ends: [307], steps: ['loop'], ...moved },
  /** Sent in bursts, on top of the rest. */
  paced: { weight: 0, ends: [200, 429, 'destination_unavailable'], steps: ['limit'], host: HOSTS.limited, paths: 1 },
};

/** Shorter waits than the defaults, so that every kind of ending happens within a cycle. */
export const CONFIG = {
  egress: { denyHosts: [HOSTS.denied] },
  store: { keepDelivered: '10s' },
  // Only where they are needed: elsewhere, a pause of the machine would end calls in ways that nobody scripted.
  destinations: [
    { name: 'slow', hosts: [HOSTS.slow], timeouts: { attempt: '5s' } },
    { name: 'outages', hosts: [HOSTS.flapping, HOSTS.crashing, HOSTS.dead], breaker: { maxWait: '3s' } },
    { name: 'opaque', hosts: [HOSTS.opaque], tls: { intercept: false } },
    { name: 'batches', hosts: [HOSTS.batches], split: { array: 'events' } },
    { name: 'moved', hosts: [HOSTS.moved], redirects: { follow: 2 } },
  ],
  defaults: {
    retry: { initialDelay: '200ms' },
    idempotency: { dedupe: true, ttl: '10s' },
    delivery: { schedule: ['1s', '1s', '5s', '1m'] },
  },
};
