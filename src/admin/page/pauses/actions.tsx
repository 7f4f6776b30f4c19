// Pausing and resuming, each of which asks first.
import { createRef, type VNode } from 'preact';
import type { Pause } from '../../answers.ts';
import { api, hasStatus } from '../api/client.ts';
import { may } from '../api/presence.ts';
import { action } from '../shared/action.ts';
import { ask } from '../shared/confirm.tsx';

const SPANS = { '': 'Until it is resumed', '30m': '30 minutes', '2h': '2 hours', '1d': '1 day' };
const MAX_REASON_CHARS = 500;

export function placeOf({ scope, host, destination }: Pause): string {
  if (scope === 'destination') return `the destination ${destination}`;
  return scope === 'host' ? `${host}` : `an endpoint on ${host}`;
}

const pause = action(async (host: string, destination?: string) => {
  const form = createRef<HTMLFormElement>();
  const body = (
    <form ref={form} id="pause-terms" onSubmit={(event) => event.preventDefault()}>
      <p>
        Every process that shares the store stops calling it. Sync calls get 503, and stored ones wait without using up
        their attempts.
      </p>
      {destination && destination !== 'default' && (
        <label>
          What
          <select name="destination">
            <option value="">Every call to this host</option>
            <option value={destination}>The destination {destination}, on all its hosts</option>
          </select>
        </label>
      )}
      <label>
        How long
        <select name="for">
          {Object.entries(SPANS).map(([value, title]) => (
            <option key={value} value={value}>
              {title}
            </option>
          ))}
        </select>
      </label>
      <label>
        Reason <input name="reason" maxLength={MAX_REASON_CHARS} autocomplete="off" placeholder="Optional" />
      </label>
    </form>
  );
  // The form goes with the question, so it is read as that is answered.
  let terms: Record<string, string> = {};
  function onAnswer(): void {
    const given = [...new FormData(form.current ?? undefined)].map(([name, value]) => [name, String(value).trim()]);
    terms = Object.fromEntries(given.filter(([, value]) => value));
  }
  if (!(await ask({ title: `Pause ${host}?`, body, verb: 'Pause', dangerous: true, onAnswer }))) return '';
  return `Paused ${placeOf(await api.pause(terms.destination ? terms : { host, ...terms }))}.`;
});

export const resume = action(async (lifted: Pause) => {
  const disabled = lifted.kind === 'disabled';
  const verb = disabled ? 'Enable' : 'Resume';
  const body = (
    <p>
      {disabled
        ? 'New calls will be sent there again. Its dead letters stay dead until you replay them.'
        : 'Calls will be sent there again, and so will the deliveries that have waited.'}
    </p>
  );
  if (!(await ask({ title: `${verb} ${placeOf(lifted)}?`, body, verb, dangerous: false }))) return '';
  try {
    await api.resume(lifted.id);
  } catch (error) {
    if (hasStatus(error, 404)) return 'It had ended already.';
    throw error;
  }
  return `${verb}d ${placeOf(lifted)}.`;
});

export function PauseButton({ host, destination }: { host: string; destination?: string }): VNode | null {
  if (!may('operate')) return null;
  return (
    <button class="small" type="button" aria-label={`Pause ${host}`} onClick={() => pause(host, destination)}>
      Pause…
    </button>
  );
}
