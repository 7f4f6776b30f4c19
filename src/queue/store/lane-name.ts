import { createHash } from 'node:crypto';

/** No key's id has a colon. */
const FENCE = '3:';

/**
 * A lane is the deliveries to one endpoint, which `endpoint` is the gate's key of. The encryption key is part of its name,
 * so that a worker never claims what it cannot read.
 */
export function laneName(keyId: string, host: string, destination: string, endpoint: string): string {
  return `${keyId}/${host}/${destination}#${endpoint}`;
}

/**
 * The lane for a delivery that a release before format 3 would get wrong. Such a release takes the fence for part of a key's
 * id, and never claims from the lanes of a key that it lacks. Its replays and repairs keep that part of a lane's name.
 */
export function fenced(lane: string): string {
  return isFenced(lane) ? lane : FENCE + lane;
}

export function isFenced(lane: string): boolean {
  return lane.startsWith(FENCE);
}

/** A later format's fence stays in it, and so keeps this release away in turn. */
export function keyIdOfLane(lane: string): string {
  return lane.slice(isFenced(lane) ? FENCE.length : 0, lane.indexOf('/'));
}

/** The names from `low` up to `high` are the lanes that have the key and any fence of `lane`, or those of one host. */
export function lanesLike(lane: string, host?: string): { low: string; high: string } {
  const first = lane.slice(0, lane.indexOf('/'));
  const prefix = host === undefined ? first : `${first}/${host}`;
  // "0" is the character after "/".
  return { low: `${prefix}/`, high: `${prefix}0` };
}

/** Undefined for a lane of format 1, in which a host's endpoints are mixed. */
export function endpointOfLane(lane: string): { host: string; endpoint: string } | undefined {
  const { host, endpoint } = placeOfLane(lane);
  return host && endpoint ? { host, endpoint } : undefined;
}

/** `endpoint` is empty for a lane of format 1. */
export function placeOfLane(lane: string): { host: string; destination: string; endpoint: string } {
  const [, host = '', destination = '', endpoint = ''] = /^[^/]*\/([^/#]+)\/([^#]*)#?(.*)$/.exec(lane) ?? [];
  return { host, destination, endpoint };
}

/** Names the deliveries that go one at a time. No encryption key goes into it, so order holds when the key changes. */
export function sequenceName(endpoint: string, value: string): string {
  return createHash('sha256').update(endpoint).update(JSON.stringify(value)).digest('base64');
}
