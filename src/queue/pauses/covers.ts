import type { Pause } from './views.ts';

/** Whether it holds every call of a destination to `host`, which may have a port. One of a URL may hold only some. */
export function covers(pause: Pause, host: string, destination?: string): boolean {
  if (pause.scope === 'destination') return pause.destination === destination;
  return pause.scope === 'host' && [host, `[${host}]`, host.replace(/:\d+$/, '')].includes(pause.host ?? '');
}
