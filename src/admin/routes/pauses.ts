/** The routes that pause calls, and let them go again. */
import * as z from 'zod/mini';
import { PAUSE_KINDS } from '../../pipeline/pauses/pauses.ts';
import { PAUSE_CURSOR, TooManyPauses } from '../../queue/pauses/controls.ts';
import { checkDestination, PLACE, placeOf, TERMS } from '../../queue/pauses/places.ts';
import { choice, count, emptyAsUnset, matching } from '../../queue/records/options.ts';
import { InDoubt } from '../../queue/store/in-doubt.ts';
import { MAX_PAUSED, PAUSE_SCOPES } from '../../queue/store/pauses.ts';
import type { Pause, Pauses } from '../answers.ts';
import { type Route, route, STORE_ERRORS } from '../api/route.ts';
import { described, named, shape, text, time } from '../api/shapes.ts';
import { HttpError } from '../http-error.ts';

const pause = named(
  'Pause',
  shape<Pause>({
    id: described(text, 'The same place always has the same id.'),
    kind: z.enum(PAUSE_KINDS),
    scope: described(z.enum(PAUSE_SCOPES), "A URL's path and query are not kept."),
    host: described(z.nullable(text), 'Without a port, it means every port.'),
    destination: z.nullable(text),
    delivery_id: described(z.nullable(text), 'The delivery that disabled the endpoint.'),
    by: described(z.nullable(text), "The token's name, or the user who ran the command."),
    reason: z.nullable(text),
    since: time,
    until: described(z.nullable(time), 'Null until it is lifted.'),
  }),
);

const audited = ({ id, kind, scope, host, destination }: Pause): object => ({
  pause_id: id,
  kind,
  scope,
  host: host ?? undefined,
  destination: destination ?? undefined,
});

export const PAUSE_ROUTES: readonly Route[] = [
  route({
    name: 'listPauses',
    method: 'GET',
    path: '/v1/pauses',
    summary: 'List what is paused or disabled',
    access: 'read',
    options: emptyAsUnset({
      kind: choice('Only this kind.', PAUSE_KINDS),
      cursor: matching(
        'The next_cursor of the page before.',
        PAUSE_CURSOR,
        'the next_cursor of an earlier page',
        String,
      ),
      limit: count(`How many to list. The default is ${MAX_PAUSED}.`, MAX_PAUSED),
    }),
    answer: {
      description: 'Pauses, and then disabled endpoints. Of each, the latest comes first.',
      json: named('Pauses', shape<Pauses>({ data: z.array(pause), next_cursor: z.nullable(text) })),
    },
    errors: STORE_ERRORS,
    handle: async ({ queue, options }) => (await queue.records).pauses.list(options),
  }),
  route({
    name: 'createPause',
    method: 'POST',
    path: '/v1/pauses',
    summary: 'Pause the calls to one host, URL or destination',
    access: 'operate',
    options: { ...PLACE, ...TERMS },
    answer: {
      status: 201,
      description:
        'It holds in this process now, and in the others within 2 s. It replaces any pause of the same place.',
      json: pause,
    },
    errors: { ...STORE_ERRORS, 409: `\`too_many_pauses\`: ${MAX_PAUSED} are in force.` },
    async handle({ queue, options, routing, token, audit }) {
      const place = placeOf(options, routing());
      checkDestination(place, routing());
      const { pauses } = await queue.records;
      const why = { by: token.name, reason: options.reason ?? null };
      const made = await pauses.pause(place, options.for ?? null, why).catch((error) => {
        if (error instanceof InDoubt) audit({ pause_id: place.ids[0], in_doubt: true }, 'pause set');
        throw error instanceof TooManyPauses ? new HttpError(409, 'too_many_pauses', error.message) : error;
      });
      audit({ ...audited(made), reason: made.reason, until: made.until }, 'pause set');
      return made;
    },
  }),
  route({
    name: 'deletePause',
    method: 'DELETE',
    path: '/v1/pauses/{id}',
    summary: 'Lift a pause, or enable an endpoint again',
    id: "The pause's id.",
    access: 'operate',
    answer: { description: 'It is lifted. Another pause may still cover the same calls.' },
    errors: { ...STORE_ERRORS, 404: '`not_found`: no such pause is in force.' },
    async handle({ queue, id, audit }) {
      const [lifted] = await (await queue.records).pauses.resume([id]).catch((error) => {
        if (error instanceof InDoubt) audit({ pause_id: id, in_doubt: true }, 'pause lifted');
        throw error;
      });
      if (!lifted) throw new HttpError(404, 'not_found', 'no such pause is in force; it may have ended');
      audit(audited(lifted), 'pause lifted');
    },
  }),
];
