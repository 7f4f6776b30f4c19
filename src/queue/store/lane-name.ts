const SIDINGS = 8;

/** Deliveries take turns by lane. The key is part of its name, so that a worker never claims what it cannot read. */
export function laneName(keyId: string, host: string, destination: string): string {
  return `${keyId}/${host}/${destination}`;
}

export function keyIdOfLane(lane: string): string {
  return lane.slice(0, lane.indexOf('/'));
}

/**
 * Where a lane's deliveries for a failing endpoint wait, out of the others' way. Endpoints share a few of these, since
 * one lane for each would let a host with many paths take every turn. `endpoint` is a digest in base64.
 */
export function sidingOf(lane: string, endpoint: string): string {
  return lane.replace('/', `/#${Buffer.from(endpoint, 'base64').readUInt8() % SIDINGS}/`);
}

export function isSiding(lane: string): boolean {
  return lane[lane.indexOf('/') + 1] === '#';
}
