// What is on show lives in the address's fragment, so that a link, a reload and Back all lead to it.
// `#/` is the overview, and `#/deliveries/ID?status=dead` a list with one delivery open.

export const FILTERS = ['search', 'status', 'destination', 'host', 'since'];
const OPTIONS = [...FILTERS, 'cursor'];

/** Those of `names` that have a value in `route`. */
export const pick = (route, names = OPTIONS) =>
  Object.fromEntries(names.flatMap((name) => (route[name] ? [[name, route[name]]] : [])));

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function currentRoute() {
  const [found, id = '', query] = /^#\/deliveries(?:\/([^?]*))?(?:\?(.*))?$/.exec(location.hash) ?? [];
  if (!found) return { view: 'overview' };
  return { view: 'deliveries', id: decoded(id), ...pick(Object.fromEntries(new URLSearchParams(query))) };
}

/** A link to the deliveries. */
export function linkTo(route) {
  const query = String(new URLSearchParams(pick(route)));
  return `#/deliveries${route.id ? `/${encodeURIComponent(route.id)}` : ''}${query && `?${query}`}`;
}

/** Going to where the page already is shows it afresh. */
export function go(route) {
  const link = linkTo(route);
  if (link === location.hash) dispatchEvent(new Event('hashchange'));
  else location.hash = link;
}
