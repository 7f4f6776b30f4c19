// The controls above the list. They only change the address, and are set from it.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Status, StoreCounts } from '../../answers.ts';
import { count } from '../shared/format.ts';
import { changeFilter, currentFilter, type Filter, filterOf, linkTo, type Route } from '../shared/route.ts';
import { LiveText } from '../shared/selection.tsx';
import { Period } from './period.tsx';

const FIELDS = ['destination', 'host'] as const;
const TABS: Record<string, Status | undefined> = {
  All: undefined,
  Pending: 'pending',
  Delivered: 'delivered',
  Dead: 'dead',
};

export function StatusTabs({ filter, counts }: { filter: Filter; counts: StoreCounts | undefined }): VNode {
  // The counts are of the whole store, so they would mislead beside a narrower list.
  const whole = Object.keys(filter).every((name) => name === 'status');
  return (
    <nav id="statuses" aria-label="Status">
      {Object.entries(TABS).map(([title, status]) => (
        <a
          key={title}
          href={linkTo({ ...filter, status })}
          aria-current={status === filter.status ? 'page' : undefined}
          onClick={({ currentTarget }) => currentTarget.setAttribute('href', linkTo({ ...currentFilter(), status }))}
        >
          {title}
          {counts && whole && status && (
            <>
              {' '}
              <LiveText tag="span" class="count" id={`count-${status}`}>
                {count(counts[status])}
              </LiveText>
            </>
          )}
        </a>
      ))}
    </nav>
  );
}

export function FilterForm({ route }: { route: Route }): VNode {
  const form = useRef<HTMLFormElement>(null);
  const field = (name: string) => form.current?.elements.namedItem(name) as HTMLInputElement;
  const filter = filterOf(route);

  // Not on every render, since a poll would then undo what is being typed.
  useLayoutEffect(() => {
    for (const name of FIELDS) field(name).value = route[name] ?? '';
  }, [route]);

  const apply = (): void => changeFilter(Object.fromEntries(FIELDS.map((name) => [name, field(name).value.trim()])));

  return (
    <form ref={form} id="filter" class="head" onSubmit={(event) => event.preventDefault()}>
      <input
        name="destination"
        onChange={apply}
        aria-label="Destination"
        placeholder="Any destination"
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
      />
      <input
        name="host"
        onChange={apply}
        aria-label="Host"
        placeholder="Any host"
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
      />
      <Period route={route} />
      <a id="clear" class={Object.keys(filter).length > 0 ? undefined : 'unseen'} href="#/deliveries">
        Clear all
      </a>
    </form>
  );
}
