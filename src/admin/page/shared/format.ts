// Numbers and times, as short text. A figure that is not known is null.

export const NONE = '–';

export const count = (value: number): string => value.toLocaleString('en');

export const plural = (value: number, one: string, many = `${one}s`): string =>
  `${count(value)} ${value === 1 ? one : many}`;

export function rate(perSecond: number): string {
  if (perSecond === 0 || perSecond >= 100) return `${count(Math.round(perSecond))}/s`;
  return `${perSecond.toFixed(perSecond < 1 ? 2 : 1)}/s`;
}

/** Rounds down, so that 100% means every one. */
export function percent(part: number, whole: number): string {
  return whole > 0 ? `${Math.floor((part * 1000) / whole) / 10}%` : NONE;
}

export function milliseconds(ms: number | null): string {
  if (ms === null) return NONE;
  if (ms < 999.5) return `${ms < 10 ? Number(ms.toFixed(1)) : Math.round(ms)} ms`;
  return ms < 120_000 ? `${(ms / 1000).toFixed(1)} s` : age(ms / 1000);
}

export function age(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} d`;
}

/** Both are Postern's times, so the browser's clock plays no part. */
export function ago(then: string, now: string): string {
  const seconds = (Date.parse(now) - Date.parse(then)) / 1000;
  return seconds < 1 ? 'just now' : `${age(seconds)} ago`;
}

const TIME = { hour: '2-digit', minute: '2-digit', second: '2-digit', hourCycle: 'h23' } as const;
export const timeOfDay = new Intl.DateTimeFormat(undefined, TIME);
export const dayAndTime = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric', ...TIME });
