/** The events that `notify` posts to the app. */
import * as z from 'zod/mini';
import type { EventType } from '../../config/schema/event-types.ts';
import { delivery, deliveryFields } from './delivery-shapes.ts';
import { described, named, tags, text, time } from './shapes.ts';

export interface Webhook {
  readonly name: string;
  readonly summary: string;
  readonly body: z.ZodMiniType;
}

const discarded = named(
  'DiscardedDelivery',
  z.object({
    ...deliveryFields,
    may_have_arrived: described(z.boolean(), 'Whether a request for it had left, or was about to.'),
  }),
);
const endpoint = named(
  'DisabledEndpoint',
  z.object({
    id: described(text, 'Its id among the pauses. Deleting that enables it again.'),
    host: described(text, 'With its port.'),
    destination: text,
    delivery_id: described(text, 'Its last delivery, whose tags these are.'),
    reason: text,
    tags,
  }),
);

function event(type: EventType, name: string, summary: string, data: z.ZodMiniType): Webhook {
  const body = named(`${name}Event`, z.object({ type: z.literal(type), timestamp: time, data }));
  return { name: `on${name}`, summary, body };
}

export const WEBHOOKS: Readonly<Record<EventType, Webhook>> = {
  'delivery.delivered': event('delivery.delivered', 'DeliveryDelivered', 'A delivery has arrived', delivery),
  'delivery.dead': event('delivery.dead', 'DeliveryDead', 'A delivery has become a dead letter', delivery),
  'delivery.discarded': event('delivery.discarded', 'DeliveryDiscarded', 'A delivery has been discarded', discarded),
  'endpoint.disabled': event('endpoint.disabled', 'EndpointDisabled', 'An endpoint has been disabled', endpoint),
};
