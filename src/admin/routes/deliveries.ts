/** The routes for one delivery, and for the list of them. */
import { checkedSpan, FILTER, PAGE, pageOf } from '../../queue/records/filter.ts';
import { choice, emptyAsUnset, flag } from '../../queue/records/options.ts';
import { type Action, Ambiguous, type Records } from '../../queue/records/records.ts';
import { STATUSES, type Status } from '../../queue/store/store.ts';
import { deliveryDetail, deliveryPage } from '../api/delivery-shapes.ts';
import { type Input, type Route, route, STORE_ERRORS } from '../api/route.ts';
import { HttpError } from '../http-error.ts';

const ID = "The delivery's id, or its retry id if no other delivery has that.";
const ONLY_IF = emptyAsUnset({ status: choice('Only if it still has this status.', STATUSES) });
const AMBIGUOUS = '`ambiguous_id`: several deliveries have that retry id.';
const ERRORS = { ...STORE_ERRORS, 404: '`not_found`: this queue has no such delivery.', 409: AMBIGUOUS };
const CHANGE_ERRORS = { ...ERRORS, 409: `${AMBIGUOUS} \`status_changed\`: it was left alone, as an option asked.` };

function present<Value>(value: Value | undefined): Value {
  if (value !== undefined) return value;
  throw new HttpError(404, 'not_found', 'this queue has no such delivery; it may have been discarded or have expired');
}

async function resolve(records: Records, name: string): Promise<string> {
  return present(
    await records.resolve(name).catch((error) => {
      throw error instanceof Ambiguous ? new HttpError(409, 'ambiguous_id', error.message) : error;
    }),
  );
}

/** Returns the delivery's id. */
async function changeOne(action: Action, input: Input, only: Status | undefined, sparing = false): Promise<string> {
  const records = await input.queue.records;
  const id = await resolve(records, input.id);
  let late: true | undefined;
  let arrived: true | undefined;
  const onTooLate = (_: string, certain: boolean): void => {
    late = true;
    arrived = certain || undefined;
  };
  if ((await records.change(action, [id], only, sparing, onTooLate)).length === 0) {
    const { status, category } = present(await records.show(id));
    const state = sparing && category ? `${status} (${category})` : status;
    throw new HttpError(409, 'status_changed', `the delivery is now ${state}, so it was left alone`);
  }
  // A header, so that the answer is still the 204 that clients expect.
  if (late) input.response.setHeader('Postern-May-Have-Arrived', 'true');
  if (arrived) input.response.setHeader('Postern-Arrived', 'true');
  input.audit({ delivery_id: id, may_have_arrived: late, arrived }, `delivery ${action}ed`);
  return id;
}

export const DELIVERY_ROUTES: readonly Route[] = [
  route({
    name: 'listDeliveries',
    method: 'GET',
    path: '/v1/deliveries',
    summary: 'List deliveries',
    access: 'read',
    options: emptyAsUnset({ ...FILTER, ...PAGE }),
    answer: { description: 'A page of deliveries, newest first.', json: deliveryPage },
    errors: STORE_ERRORS,
    async handle({ queue, options }) {
      const { cursor, limit, ...filter } = checkedSpan(options);
      return (await queue.records).list(filter, pageOf({ cursor, limit }));
    },
  }),
  route({
    name: 'getDelivery',
    method: 'GET',
    path: '/v1/deliveries/{id}',
    summary: 'Show a delivery in full',
    id: ID,
    access: 'read',
    accessWith: { reveal: 'reveal' },
    options: { reveal: flag('Shows the path, headers and body, which are otherwise masked.') },
    answer: { description: 'The delivery, with its attempts and its request.', json: deliveryDetail },
    errors: ERRORS,
    async handle({ queue, id, options: { reveal }, audit }) {
      const records = await queue.records;
      const delivery = present(await records.show(await resolve(records, id), reveal));
      if (reveal) audit({ delivery_id: delivery.id }, 'delivery revealed');
      return delivery;
    },
  }),
  route({
    name: 'discardDelivery',
    method: 'DELETE',
    path: '/v1/deliveries/{id}',
    summary: 'Delete a delivery for good',
    id: ID,
    access: 'operate',
    options: ONLY_IF,
    answer: {
      description: 'It is gone, and no more requests will leave for it.',
      headers: {
        'Postern-May-Have-Arrived': '`true` if a request for it had left, or was about to.',
        'Postern-Arrived': '`true` if, more than that, it had been delivered.',
      },
    },
    errors: CHANGE_ERRORS,
    async handle(input) {
      await changeOne('discard', input, input.options.status);
    },
  }),
  route({
    name: 'replayDelivery',
    method: 'POST',
    path: '/v1/deliveries/{id}/replay',
    summary: 'Send a delivery again',
    id: ID,
    access: 'operate',
    options: { ...ONLY_IF, spare: flag('Not if a replay by filter would skip it.') },
    optionsIn: 'query',
    answer: { description: 'The delivery, with its secrets masked.', json: deliveryDetail },
    errors: CHANGE_ERRORS,
    async handle(input) {
      const id = await changeOne('replay', input, input.options.status, input.options.spare);
      return present(await (await input.queue.records).show(id));
    },
  }),
];
