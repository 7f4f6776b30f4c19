/** What a route is. The server checks requests against these definitions, and the OpenAPI description is made of them. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ZodMiniType } from 'zod/mini';
import type { AdminToken } from '../../config/policy/admin-tokens.ts';
import type { Access } from '../../config/schema/access.ts';
import type { Routing } from '../../queue/pauses/places.ts';
import type { Options, Texts, ValuesOf } from '../../queue/records/options.ts';
import type { Records } from '../../queue/records/records.ts';
import type { LiveSource } from '../live.ts';

/** What the routes work on. */
export interface Sources {
  /** `records` is read only by a route that needs the store, so that reading it may open that. */
  readonly queue: { readonly records: Records | Promise<Records> };
  readonly live: LiveSource;
  /** Of the config in force. */
  readonly routing: () => Routing;
}

export interface Input<Values = unknown> extends Sources {
  /** What stands for `{id}` in the path, decoded. */
  readonly id: string;
  readonly options: Values;
  /** The options as they were written. */
  readonly texts: Texts;
  readonly token: AdminToken;
  /** Leaves a line in the log with the token's name, for whatever changes something or shows secrets. */
  readonly audit: (fields: object, message: string) => void;
  readonly request: IncomingMessage;
  /** For headers. Only a route that answers with `lines` writes to it. */
  readonly response: ServerResponse;
}

export interface Answer<Body> {
  readonly description: string;
  /** The default is 200, or 204 where there is neither `json` nor `lines`. */
  readonly status?: number;
  readonly json?: ZodMiniType<Body>;
  /** Each line of a stream of JSON, which the route writes itself. */
  readonly lines?: ZodMiniType;
  /** Each header's meaning. */
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Route<Shape extends Options = Options, Body = unknown> {
  /** The `operationId`, which becomes a method's name in a generated client. */
  readonly name: string;
  readonly method: 'GET' | 'POST' | 'DELETE';
  /** It may have one `{id}`. */
  readonly path: string;
  readonly summary: string;
  /** What `{id}` is. */
  readonly id?: string;
  /** The least that a token must have. */
  readonly access: Access;
  /** Options that need more when they are on. */
  readonly accessWith?: Readonly<Record<string, Access>>;
  readonly options?: Shape;
  /** Where the description puts them: by default a POST's in its body, and others in the query. Both are always read. */
  readonly optionsIn?: 'query' | 'body';
  readonly answer: Answer<Body>;
  /** By status, apart from those that any route can give. */
  readonly errors?: Readonly<Record<number, string>>;
  handle(input: Input<ValuesOf<Shape>>): NoInfer<Body> | Promise<NoInfer<Body>>;
}

/** Gives `handle` the types of its options, and holds it to its answer's. */
export function route<Shape extends Options = Record<never, never>, Body = void>(
  definition: Route<Shape, Body>,
): Route {
  return definition;
}

export const statusOf = ({ status, json, lines }: Answer<unknown>): number => status ?? (json || lines ? 200 : 204);

/** For the `errors` of a route that uses the store. */
export const STORE_ERRORS = {
  503: '`store_unavailable`: the store did not answer. The message says if a change may have been made even so.',
};
