import { draw } from '../rig/random.ts';

export const RATE = 200;
export const SECONDS = 8;
export const OUTAGE = { from: 1.5, to: 6.5 };

const HOST = 'hooks.test';
const TENANTS = Array.from({ length: 20 }, (_, index) => index);

export interface Endpoint {
  readonly host: string;
  readonly path: string;
}

export interface Arrival {
  readonly call: number;
  /** From 1, as the receiver counts. */
  readonly attempt: number;
  /** Since the first call. */
  readonly seconds: number;
}

export interface Fault {
  readonly title: string;
  /** Called in turn. With several, only the first has the fault, and the figures are those of the others. */
  readonly endpoints: Endpoint[];
  answer(arrival: Arrival): number | 'hang';
  /** Whether the receiver is stopped during the outage. */
  readonly refuses?: boolean;
  /** The least share delivered, in percent, and the most requests per call. */
  readonly wanted: { readonly delivered?: number; readonly requests?: number };
}

const endpoints = [{ host: HOST, path: '/hook' }];

export const FAULTS: Record<string, Fault> = {
  random: {
    title: '30% random 503',
    endpoints,
    answer: ({ call, attempt }) => (draw(call, attempt) < 0.3 ? 503 : 200),
    wanted: { delivered: 99.5, requests: 1.5 },
  },
  outage: {
    title: '5 s of 503, then healthy',
    endpoints,
    answer: ({ seconds }) => (seconds >= OUTAGE.from && seconds < OUTAGE.to ? 503 : 200),
    wanted: { delivered: 100, requests: 1.2 },
  },
  refused: {
    title: '5 s of refused connections, then healthy',
    endpoints,
    answer: () => 200,
    refuses: true,
    wanted: { delivered: 100, requests: 1.2 },
  },
  down: { title: '503 throughout', endpoints, answer: () => 503, wanted: { requests: 0.2 } },
  path: {
    title: 'One of 20 paths on a host dead',
    endpoints: TENANTS.map((index) => ({ host: HOST, path: `/hook/${index}` })),
    answer: () => 503,
    wanted: { delivered: 100 },
  },
  host: {
    title: 'One of 20 hosts hanging',
    endpoints: TENANTS.map((index) => ({ host: `h${index}.${HOST}`, path: '/hook' })),
    answer: () => 'hang',
    wanted: { delivered: 100 },
  },
};

export const isPartial = (fault: Fault): boolean => fault.endpoints.length > 1;
