/** The gate's names for where a call goes. A digest is small however long the path is, and keeps no secret alive. */
import { hash } from 'node:crypto';
import type { Route } from '../config/policy/router.ts';
import { credentialsIn, type HeaderList } from '../wire/headers.ts';
import { withoutQuery } from '../wire/paths.ts';

export interface Request {
  readonly route: Route;
  readonly path: string;
  readonly headers: HeaderList;
}

export function endpointKey(origin: string, path: string): string {
  return hash('sha256', origin + withoutQuery(path), 'base64');
}

/** The endpoint with the query and credentials, or just `endpoint` if the call has neither. */
export function accountKey({ route, path, headers }: Request, endpoint: string): string {
  const { name, credentials, oauth2, keyHeaderLower, replaced } = route.policy;
  const secrets = credentialsIn(headers, (each) => each === keyHeaderLower || replaced.has(each));
  if (credentials.length > 0 || oauth2) secrets.push(name);
  if (secrets.length === 0 && !path.includes('?')) return endpoint;
  return hash('sha256', JSON.stringify([route.origin, path, secrets]), 'base64');
}
