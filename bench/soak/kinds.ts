/** The mix: for each kind of call, what the app does, what the receiver does, and how it may end. */
import type { ClientRequest, OutgoingHttpHeaders } from 'node:http';
import { BODY } from '../rig/calls.ts';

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
};

/**
 * A status, or: `throttle`, a 429 with a wait hint; `reset`; `hang`, until Postern gives up; `leave`, which hangs and
 * has the app hang up; `stall`, a 200 whose body never ends.
 */
export type Step = number | 'throttle' | 'reset' | 'hang' | 'leave' | 'stall';

export interface Kind {
  /** In 200 calls. */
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
  /** In place of sending the body and waiting. */
  readonly send?: (request: ClientRequest) => void;
}

/** The 100 shows that Postern has taken the call, so that it must count it however soon the app then leaves. */
const EXPECT = { Expect: '100-continue', 'Content-Length': BODY.length };
const OUTAGE_ENDS = [200, 503, 'destination_unavailable'];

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
    send: (request) => request.on('continue', () => request.end(BODY, () => setTimeout(() => request.destroy(), 100))),
  },
  'abort in attempt': { weight: 3, ends: ['aborted'], steps: ['leave'] },
  'abort in response': {
    weight: 3,
    ends: ['aborted'],
    steps: ['stall'],
    send: (request) => request.on('response', () => request.destroy()).end(BODY),
  },
};

/** Shorter waits than the defaults, so that every kind of ending happens within a cycle. */
export const CONFIG = {
  egress: { denyHosts: [HOSTS.denied] },
  store: { keepDelivered: '10s' },
  // Only where they are needed: elsewhere, a pause of the machine would end calls in ways that nobody scripted.
  destinations: [
    { name: 'slow', hosts: [HOSTS.slow], timeouts: { attempt: '5s' } },
    { name: 'outages', hosts: [HOSTS.flapping, HOSTS.crashing, HOSTS.dead], breaker: { maxWait: '3s' } },
  ],
  defaults: {
    retry: { initialDelay: '200ms' },
    idempotency: { dedupe: true, ttl: '10s' },
    delivery: { schedule: ['1s', '1s', '5s', '1m'] },
  },
};
