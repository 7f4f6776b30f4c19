import * as z from 'zod/mini';
import type { Gaps, Page } from '../../queue/records/records.ts';
import type { AttemptView, DeliveryDetail, DeliveryView, RequestView } from '../../queue/records/views.ts';
import { ARRIVALS, AWAITED, CATEGORIES, STATUSES } from '../../queue/store/store.ts';
import { described, type Fields, named, shape, tags, text, time, whole } from './shapes.ts';

const attempt = named(
  'Attempt',
  shape<AttemptView>({
    number: whole,
    at: time,
    duration_ms: z.number(),
    status: described(z.nullable(whole), "The receiver's status, if it answered."),
    error: z.nullable(text),
    message: z.nullable(text),
    request_id: described(z.nullable(text), "The receiver's own id for the request, from X-Request-Id or the like."),
    sent: described(z.boolean(), 'Whether the request may have reached the receiver.'),
    delivered: described(z.boolean(), 'Whether this attempt delivered the call.'),
  }),
);

export const deliveryFields: Fields<DeliveryView> = {
  id: text,
  retry_id: text,
  status: z.enum(STATUSES),
  category: described(z.nullable(z.enum(CATEGORIES)), 'Null unless it is dead.'),
  spared: described(z.nullable(z.enum([...ARRIVALS, 'expired'])), 'Why a replay by filter skips this dead letter.'),
  destination: text,
  host: text,
  method: text,
  attempts: whole,
  last_attempt: z.nullable(attempt),
  created_at: time,
  next_attempt_at: z.nullable(time),
  waiting_for: described(z.nullable(z.enum(AWAITED)), 'What it waits for. Null unless it is pending.'),
  finished_at: z.nullable(time),
  delivered_at: described(z.nullable(time), 'When it first arrived, whatever has become of it since.'),
  replayed_at: z.nullable(time),
  tags,
  recorded: described(z.boolean(), 'Whether the call was answered synchronously, and kept by `delivery.record`.'),
};

export const delivery = named('Delivery', shape<DeliveryView>(deliveryFields));

const request = named(
  'StoredRequest',
  shape<RequestView>({
    url: text,
    headers: described(z.array(z.tuple([text, text])), 'Pairs of name and value.'),
    body_bytes: whole,
    body: described(z.nullable(text), 'The first 64 KiB, as text. Null unless revealed.'),
    body_base64: described(z.nullable(text), 'The exact body. Null unless revealed, and for a body over 8 MiB.'),
  }),
);

export const deliveryDetail = named(
  'DeliveryDetail',
  shape<DeliveryDetail>({
    ...deliveryFields,
    history: z.array(attempt),
    request: z.nullable(request),
    response_start: described(z.nullable(text), 'The start of the last response that was kept, as text.'),
    response_attempt: described(z.nullable(whole), 'The number of the attempt that got that response, if known.'),
    unreadable: described(z.nullable(text), 'Why `request` is null, such as a missing encryption key.'),
  }),
);

export const gapFields: Fields<Gaps> = {
  incomplete: described(z.optional(z.literal(true)), "The search may have missed an earlier release's deliveries."),
  unreadable: described(z.optional(text), 'Why the search may have missed keys and tags.'),
};

export const deliveryPage = named(
  'DeliveryPage',
  shape<Page>({ data: z.array(delivery), next_cursor: z.nullable(text), ...gapFields }),
);
