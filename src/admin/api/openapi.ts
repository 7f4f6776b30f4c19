/** The OpenAPI 3.1 description of the routes, and of the events that `notify` posts. */

import * as z from 'zod/mini';
import { mapValues } from '../../base/map-values.ts';
import { VERSION } from '../../base/version.ts';
import type { ErrorBody } from '../answers.ts';
import { MAX_BODY_BYTES } from '../options.ts';
import { type Route, statusOf } from './route.ts';
import { NAMED, named, shape, text } from './shapes.ts';
import { WEBHOOKS, type Webhook } from './webhooks.ts';

const STRING = { type: 'string' };

const errorBody = named(
  'Error',
  shape<ErrorBody>({ error: z.object({ code: text, message: text, retry_id: text, details: z.object({}) }) }),
);

const COMMON_ERRORS = {
  400: '`http_request_error`: an option is unknown, repeated or not valid.',
  401: '`unauthorized`: the token is missing or wrong.',
  413: `\`http_request_error\`: the body is over ${MAX_BODY_BYTES} bytes.`,
};

const EVENT_HEADERS = {
  'webhook-id': 'The same each time that one event is sent.',
  'webhook-timestamp': 'When it was signed, with `notify.secrets`.',
  'webhook-signature': 'As Standard Webhooks has it, with `notify.secrets`.',
};

const uriOf = (id: string): string => `#/components/schemas/${id}`;

function content(schema: z.ZodMiniType, type = 'application/json'): object {
  const id = NAMED.get(schema)?.id;
  if (id === undefined) throw new Error("an answer's schema has no name; give it one with named()");
  return { content: { [type]: { schema: { $ref: uriOf(id) } } } };
}

function inputOf({ method, path, id, options = {}, optionsIn = method === 'POST' ? 'body' : 'query' }: Route): object {
  const entries = Object.entries(options);
  const inPath = path.includes('{id}')
    ? [{ name: 'id', in: 'path', required: true, description: id, schema: { ...STRING, minLength: 1 } }]
    : [];
  if (optionsIn === 'query' || entries.length === 0) {
    const inQuery = entries.map(([name, { description, required, schema }]) => ({
      name,
      in: 'query',
      description,
      required,
      schema,
    }));
    return { parameters: [...inPath, ...inQuery] };
  }
  const required = entries.flatMap(([name, option]) => (option.required ? name : []));
  const properties = mapValues(options, ({ description, schema }) => ({ description, ...schema }));
  const schema = { type: 'object', properties, required, additionalProperties: false };
  return {
    parameters: inPath,
    requestBody: { required: required.length > 0, content: { 'application/json': { schema } } },
  };
}

function operationOf(route: Route): object {
  const { name, summary, access, accessWith = {}, answer, errors } = route;
  const more = Object.entries(accessWith).map(([option, level]) => ` With \`${option}\`, it needs \`${level}\`.`);
  const forbidden =
    access !== 'read' || more.length > 0 ? { 403: '`forbidden`: the token has too little access.' } : {};
  const failures: Record<string, string | undefined> = { ...COMMON_ERRORS, ...forbidden, ...errors };
  return {
    operationId: name,
    summary,
    description: `It needs a token with \`${access}\` access.${more.join('')}`,
    security: [{ token: [access] }],
    ...inputOf(route),
    responses: {
      [statusOf(answer)]: {
        description: answer.description,
        headers: answer.headers && mapValues(answer.headers, (description) => ({ description, schema: STRING })),
        ...(answer.json && content(answer.json)),
        ...(answer.lines && content(answer.lines, 'application/x-ndjson')),
      },
      ...mapValues(failures, (description) => ({ description, ...content(errorBody) })),
    },
  };
}

function webhookOf({ name, summary, body }: Webhook): object {
  return {
    operationId: name,
    summary,
    description: 'Posted to `notify.url` at least once, if `notify.events` names it.',
    security: [],
    parameters: Object.entries(EVENT_HEADERS).map(([header, description]) => ({
      name: header,
      in: 'header',
      description,
      schema: STRING,
    })),
    requestBody: { required: true, ...content(body) },
    responses: { '2XX': { description: 'The app has taken the event.' } },
  };
}

export function openApiOf(routes: readonly Route[]): Record<string, unknown> {
  const paths: Record<string, object> = {};
  for (const route of routes)
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operationOf(route) };
  // As input, an object may have other fields too, and so a later release can add some.
  const { schemas } = z.toJSONSchema(NAMED, { uri: uriOf, io: 'input' });
  return {
    openapi: '3.1.0',
    info: {
      title: 'Postern admin API',
      version: VERSION,
      description:
        'Any option may be given in the query, or as a string in a JSON body. One that is unknown or repeated is refused.',
      license: { name: 'MIT', identifier: 'MIT' },
    },
    paths,
    webhooks: mapValues(WEBHOOKS, (webhook) => ({ post: webhookOf(webhook) })),
    components: {
      schemas: mapValues(schemas, ({ $schema, $id, id, ...schema }) => schema),
      securitySchemes: {
        token: {
          type: 'http',
          scheme: 'bearer',
          description:
            '`admin.token`, or one of `admin.tokens`. `operate` includes `read`, and `reveal` includes both.',
        },
      },
    },
  };
}
