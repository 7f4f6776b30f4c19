import { Stats } from '../../../src/telemetry/stats/stats.ts';

/** Of a process that has nothing to tell. */
export const NO_SOURCES = new Proxy(
  { expiries: () => [], pauses: () => ({}) },
  { get: (known, name) => known[name] ?? (() => {}) },
);

export const routeTo = (name) => ({ policy: { name }, host: `${name}.test` });

/** With a host for each destination, and every count at zero. */
export function statsOf(destinations) {
  const stats = Object.assign(new Stats(), { maxHosts: destinations });
  for (let i = 0; i < destinations; i++) stats.of(routeTo(`destination-${i}`));
  return stats;
}
