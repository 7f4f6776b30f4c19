/** Every route. To add some, put a file in routes/ and its list here: checks, access and the description follow. */
import * as z from 'zod/mini';
import { ACCESS } from '../config/schema/access.ts';
import type { TokenAccess } from './answers.ts';
import { openApiOf } from './api/openapi.ts';
import { type Route, route } from './api/route.ts';
import { named, shape, text } from './api/shapes.ts';
import { BULK_ROUTES } from './routes/bulk.ts';
import { COUNT_ROUTES } from './routes/counts.ts';
import { DELIVERY_ROUTES } from './routes/deliveries.ts';
import { LIVE_ROUTES } from './routes/live.ts';
import { PAUSE_ROUTES } from './routes/pauses.ts';

export const ROUTES: readonly Route[] = [
  ...LIVE_ROUTES,
  ...COUNT_ROUTES,
  ...DELIVERY_ROUTES,
  ...BULK_ROUTES,
  ...PAUSE_ROUTES,
  route({
    name: 'getAccess',
    method: 'GET',
    path: '/v1/access',
    summary: 'Tell a token what it may do',
    access: 'read',
    answer: {
      description: "The token's name and access.",
      json: named('Access', shape<TokenAccess>({ name: text, access: z.enum(ACCESS) })),
    },
    handle: ({ token: { name, access } }) => ({ name, access }),
  }),
  route({
    name: 'getOpenApi',
    method: 'GET',
    path: '/v1/openapi.json',
    summary: 'Describe this API',
    access: 'read',
    answer: { description: 'This description.', json: named('OpenApi', z.record(text, z.unknown())) },
    handle: () => openApiOf(ROUTES),
  }),
];
