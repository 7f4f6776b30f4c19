/** The names of what can be paused or disabled. They are stored, so a URL's has only a digest of its path and query. */
import { hash } from 'node:crypto';
import { endpointKey } from '../../gate/keys.ts';

const digest = (text: string): string => hash('sha256', text, 'hex').slice(0, 24);

export const TARGETS = {
  /** `name:port`, or `name` for every port. */
  host: (host: string): string => `host ${host}`,
  destination: (name: string): string => `destination ${name}`,
  /** With any query. `key` is the gate's, which a lane's name has too. */
  endpoint: (key: string): string => `endpoint ${key}`,
  /** An endpoint with exactly this query. */
  query: (origin: string, path: string): string => `query ${digest(origin + path)}`,
  /** An endpoint with exactly this query, or with none. */
  disabled: (origin: string, path: string): string => `disabled ${digest(origin + path)}`,
};

/** What the pause of a URL is for. */
export function urlTarget(origin: string, path: string): string {
  return path.includes('?') ? TARGETS.query(origin, path) : TARGETS.endpoint(endpointKey(origin, path));
}

/** The id that operators know a target's pause by. */
export const pauseId: (target: string) => string = digest;
