import * as z from 'zod/mini';
import { OUTCOMES } from '../../pipeline/stage.ts';
import type { AttemptEvent, CallEvent, TapEvent } from '../../telemetry/live/events.ts';
import type { Latency } from '../../telemetry/stats/latency.ts';
import type { Figures } from '../../telemetry/stats/minute.ts';
import type { HostTraffic, Overview, Setback, StepView, Traffic } from '../answers.ts';
import { described, type Fields, named, shape, tags, text, time, whole } from './shapes.ts';

const eventFields = {
  at: time,
  retry_id: text,
  destination: text,
  host: z.nullable(text),
  method: z.nullable(text),
  url: described(z.nullable(text), 'With its path masked.'),
  status: z.nullable(whole),
  error: z.nullable(text),
  detail: z.nullable(text),
  duration_ms: whole,
  stored: described(z.boolean(), 'Whether the store had the call, so that no app was waiting for it.'),
  tags,
};

const kept = described(z.boolean(), 'Whether the store keeps the call.');

const call = named(
  'CallEvent',
  shape<CallEvent>({
    type: z.literal('call'),
    ...eventFields,
    outcome: z.enum(OUTCOMES),
    attempts: whole,
    kept,
    will_retry: described(z.boolean(), "For a stored delivery's try that failed: whether it has tries left."),
  }),
);

export const tapEvent: z.ZodMiniType<TapEvent> = named(
  'TapEvent',
  z.union([
    call,
    shape<AttemptEvent>({ type: z.literal('attempt'), ...eventFields, attempt: whole }),
    z.object({ type: z.literal('dropped'), at: time, lines: whole }),
    z.object({ type: z.literal('end'), at: time, reason: z.enum(['shutdown', 'token_changed']) }),
  ]),
);

const ms = z.nullable(z.number());
const figures: Fields<Figures> = { calls: whole, succeeded: whole, retries: whole, p50_ms: ms, p95_ms: ms, p99_ms: ms };

const traffic: Fields<Traffic> = {
  ...figures,
  recent: described(shape<Figures>(figures), 'Over `recent_ms`.'),
  steps: described(
    z.array(shape<StepView>({ index: whole, calls: whole, succeeded: whole, p95_ms: ms })),
    'Those of the last `step_count` steps in which something happened. The last step is still under way.',
  ),
};

const setback = named(
  'LatestFailure',
  shape<Setback>({
    at: time,
    host: z.nullable(text),
    destination: text,
    retry_id: text,
    status: described(z.nullable(whole), "The receiver's status, if it answered."),
    error: z.nullable(text),
    detail: z.nullable(text),
    kept,
  }),
);

const host = named(
  'HostTraffic',
  shape<HostTraffic>({
    host: text,
    destination: text,
    ...traffic,
    queued: whole,
    tunnels: whole,
    latency: shape<Latency>({ bounds_ms: z.array(z.number()), counts: z.array(whole) }),
    state: z.enum(['healthy', 'paced', 'held']),
    paused: described(z.boolean(), 'Whether its destination is paused, or the host on any port.'),
    failing: described(z.boolean(), 'Whether its calls are not getting through, whatever its state.'),
    last_error: described(z.nullable(text), 'The status or error code of its latest failure.'),
    last_failure: z.nullable(setback),
    waiting: described(
      shape<HostTraffic['waiting']>({ response: whole, retry: whole, turn: whole, token: whole }),
      'How many calls now wait for each.',
    ),
  }),
);

export const overview = named(
  'Overview',
  shape<Overview>({
    at: time,
    started_at: described(time, 'When this process started, and its totals with it.'),
    hostname: text,
    store: described(z.enum(['none', 'local', 'shared']), '`none` until something is stored. PostgreSQL is `shared`.'),
    recent_ms: described(whole, 'The last minute, to within a step, or as much of it as the process has run for.'),
    step_ms: whole,
    step_count: whole,
    total: shape<Traffic>(traffic),
    hosts: z.array(host),
    other_failures: described(z.array(setback), 'Up to 200 of the hosts under `other` whose last call failed.'),
    calls: described(z.array(call), 'Newest first.'),
  }),
);
