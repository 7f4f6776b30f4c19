// What is on show lives in the address's fragment, so that a link, a reload and Back all lead to it.
// `#/` is the overview, and `#/deliveries/ID?status=dead` a list with one delivery open.

const FILTERS = ['search', 'status', 'destination', 'host', 'since', 'until'] as const;
const LIST_OPTIONS = [...FILTERS, 'cursor'] as const;

export type Filter = Readonly<Partial<Record<(typeof FILTERS)[number], string>>>;

export interface ListOptions extends Filter {
  readonly cursor?: string;
}

export interface DeliveriesRoute extends ListOptions {
  /** Of the delivery that is open. */
  readonly id?: string;
  /** `failure` opens the newest whose last attempt failed. */
  readonly open?: string;
}

export interface Route extends DeliveriesRoute {
  readonly screen: 'overview' | 'deliveries';
}

/** One arrival at a route. Going to where the page already is makes a new one. */
export interface Visit {
  readonly route: Route;
  /** Where the operator was, if signed in. */
  readonly from?: Route;
  /** False when the page has just been loaded, and the focus should stay where the browser put it. */
  readonly moved: boolean;
}

function pick(route: DeliveriesRoute, names: ReadonlyArray<keyof DeliveriesRoute>): Record<string, string> {
  return Object.fromEntries(names.flatMap((name) => (route[name] ? [[name, route[name]]] : [])));
}

/** These two leave out what is empty. */
export const filterOf = (route: ListOptions): Filter => pick(route, FILTERS);
export const listOptionsOf = (route: ListOptions): ListOptions => pick(route, LIST_OPTIONS);

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function currentRoute(): Route {
  const [found, id = '', query] = /^#\/deliveries(?:\/([^?]*))?(?:\?(.*))?$/.exec(location.hash) ?? [];
  if (!found) return { screen: 'overview' };
  const options = Object.fromEntries(new URLSearchParams(query));
  return { screen: 'deliveries', id: decoded(id), ...pick(options, [...LIST_OPTIONS, 'open']) };
}

/** A link to the deliveries. */
export function linkTo(route: DeliveriesRoute): string {
  const query = String(new URLSearchParams(pick(route, route.id ? LIST_OPTIONS : [...LIST_OPTIONS, 'open'])));
  return `#/deliveries${route.id ? `/${encodeURIComponent(route.id)}` : ''}${query && `?${query}`}`;
}

/** The address may be ahead of what is drawn: leaving a field changes it, and the click that left it comes next. */
export const currentFilter = (): Filter => filterOf(currentRoute());

export const changeFilter = (change: Filter): void => go({ ...currentFilter(), ...change });

export function go(route: DeliveriesRoute): void {
  const link = linkTo(route);
  if (link === location.hash) dispatchEvent(new Event('hashchange'));
  else location.hash = link;
}
