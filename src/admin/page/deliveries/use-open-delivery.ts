// Which delivery is open beside the list: the one that the address names, or else the newest that a search matched.
import { signal } from '@preact/signals';
import { useMemo, useRef } from 'preact/hooks';
import type { Page } from '../../answers.ts';
import { go, linkTo, listOptionsOf, type Visit } from '../shared/route.ts';

interface State {
  /** The match that a search opened. It stays open when a newer one comes. */
  readonly found?: string;
  /** The delivery that the operator has closed. After that, a search opens no other. */
  readonly closed?: string;
}

interface OpenDelivery extends State {
  readonly id: string | undefined;
  openNewestMatch(page: Page): void;
  close(): void;
}

/** The delivery that this visit closed, if it did. Back to a search closes none, since that opens its match again. */
function closedBy({ route, from }: Visit, pressedClose: boolean): string | undefined {
  const sameList = from && linkTo(listOptionsOf(from)) === linkTo(listOptionsOf(route));
  return sameList && !route.id && (pressedClose || !(route.search || route.open)) ? from.id : undefined;
}

export function useOpenDelivery(visit: Visit): OpenDelivery {
  const { route } = visit;
  // Set between a press of Close and the change of address.
  const pressedClose = useRef(false);
  const state = useMemo(() => {
    const closed = closedBy(visit, pressedClose.current);
    pressedClose.current = false;
    return signal<State>({ closed });
  }, [visit]);
  return {
    ...state.value,
    id: route.id || state.value.found,
    openNewestMatch({ data }) {
      const newest = route.open
        ? data.find(({ last_attempt: last }) => last && !last.delivered)
        : route.search && data[0];
      const { found, closed } = state.value;
      if (newest && !route.id && !found && !closed) state.value = { found: newest.id };
    },
    close() {
      pressedClose.current = Boolean(route.id);
      if (route.id) go({ ...route, id: '' });
      else state.value = { closed: state.value.found };
    },
  };
}
