/** The routes that sum up the store. */
import * as z from 'zod/mini';
import type { HostBacklog, HostBacklogs, StoreCounts } from '../answers.ts';
import { type Route, route, STORE_ERRORS } from '../api/route.ts';
import { described, named, shape, text, time, whole } from '../api/shapes.ts';

const host = named(
  'HostBacklog',
  shape<HostBacklog>({
    host: described(text, 'With its port.'),
    pending: whole,
    dead: whole,
    oldest_pending_at: described(z.nullable(time), 'When its oldest pending delivery was accepted or replayed.'),
    failing_since: described(z.nullable(time), 'Its first failed attempt with no success there after it.'),
    failed_id: described(z.nullable(text), 'The delivery that failed then, if it is still kept.'),
  }),
);

export const COUNT_ROUTES: readonly Route[] = [
  route({
    name: 'getCounts',
    method: 'GET',
    path: '/v1/counts',
    summary: 'Count the deliveries of each status',
    access: 'read',
    answer: {
      description: "The whole queue's counts.",
      json: named(
        'Counts',
        shape<StoreCounts>({ pending: whole, delivered: whole, dead: whole, oldest_pending_age_seconds: z.number() }),
      ),
    },
    errors: STORE_ERRORS,
    async handle({ queue }) {
      const { oldestPendingAgeMs, ...counts } = await (await queue.records).counts();
      return { ...counts, oldest_pending_age_seconds: oldestPendingAgeMs / 1000 };
    },
  }),
  route({
    name: 'listHosts',
    method: 'GET',
    path: '/v1/hosts',
    summary: 'List the hosts that have pending or dead deliveries',
    access: 'read',
    answer: {
      description: "The whole queue's hosts. Those with the most pending come first, and then the most dead.",
      json: named(
        'HostBacklogs',
        shape<HostBacklogs>({
          data: z.array(host),
          truncated: described(z.optional(z.literal(true)), 'There are more hosts than were listed.'),
          approximate: described(z.optional(z.literal(true)), 'An earlier release, or SQL, has changed deliveries.'),
        }),
      ),
    },
    errors: STORE_ERRORS,
    handle: async ({ queue }) => (await queue.records).hosts(),
  }),
];
