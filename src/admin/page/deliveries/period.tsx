// The filter's two ends in time: one of the usual periods, or any two times, in the browser's zone.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { changeFilter, type Route } from '../shared/route.ts';

const PERIODS = new Map([
  ['', 'Any time'],
  ['1h', 'Last hour'],
  ['1d', 'Last day'],
  ['7d', 'Last 7 days'],
]);
const BETWEEN = 'between';

/** As a field holds it. A duration, which only a link can bring, gives nothing. */
function localTime(when = ''): string {
  const time = new Date(/^\d{4}-/.test(when) ? when : Number.NaN);
  if (Number.isNaN(time.getTime())) return '';
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

function End({ name, label, route }: { name: 'since' | 'until'; label: string; route: Route }): VNode {
  const field = useRef<HTMLInputElement>(null);
  const shown = localTime(route[name]);
  useLayoutEffect(() => {
    if (field.current) field.current.value = shown;
  }, [shown]);
  // Not on each change, since the year 2 comes on the way to 2030.
  function apply(): void {
    const { value = '', validity } = field.current ?? {};
    if (value !== shown && validity?.valid) changeFilter({ [name]: value && new Date(value).toISOString() });
  }
  return (
    <label class="end">
      {label}{' '}
      <input
        ref={field}
        type="datetime-local"
        max="9999-12-31T23:59"
        onBlur={apply}
        onKeyDown={({ key }) => key === 'Enter' && apply()}
      />
    </label>
  );
}

export function Period({ route }: { route: Route }): VNode {
  const { since = '', until = '' } = route;
  const [asked, setAsked] = useState(false);
  // Once the address has a time, that alone decides what is shown.
  useLayoutEffect(() => {
    if (since || until) setAsked(false);
  }, [since, until]);
  const usual = !until && PERIODS.has(since);
  const between = asked || !usual;
  const durations = [since && !localTime(since) && `since ${since}`, until && !localTime(until) && `until ${until}`];

  function choose(period: string): void {
    setAsked(period === BETWEEN);
    changeFilter({ since: period === BETWEEN ? '' : period, until: '' });
  }

  return (
    <>
      <select
        aria-label="Period"
        value={between ? BETWEEN : since}
        onChange={(event) => choose(event.currentTarget.value)}
      >
        {[...PERIODS].map(([value, title]) => (
          <option key={value} value={value}>
            {title}
          </option>
        ))}
        <option value={BETWEEN}>Between…</option>
      </select>
      {between && (
        <div id="ends">
          <End name="since" label="Since" route={route} />
          <End name="until" label="Until" route={route} />
          <small class="quiet">
            {durations.some(Boolean)
              ? `The link says ${durations.filter(Boolean).join(' and ')}.`
              : 'When it reached its status, in your time zone.'}
          </small>
        </div>
      )}
    </>
  );
}
