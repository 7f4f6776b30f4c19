/** What an operator may say of a pause, on the command line or to the API, and the place that it names. */
import { isIPv6 } from 'node:net';
import type { Config } from '../../config/load.ts';
import { parseDuration } from '../../config/schema/units.ts';
import { pauseId, TARGETS, urlTarget } from '../../pipeline/pauses/targets.ts';
import { Failure } from '../../wire/failure.ts';
import { asHeaderText } from '../../wire/headers.ts';
import { bracketed, formatAuthority, parseAuthority } from '../../wire/host-port.ts';
import { escapeBytes, withoutFragment } from '../../wire/url.ts';
import { BadOption, matching, NOT_EMPTY, type ValuesOf } from '../records/options.ts';
import type { PausePlace } from '../store/pauses.ts';

const MAX_MS = 365 * 86_400_000;
const MAX_REASON_CHARS = 500;
const URL_PARTS = /^(https?):\/\/([^/?#]+)(\S*)$/;

export const PLACE = {
  host: matching(
    'A receiver, as HOST or HOST:PORT. Without a port it means every port.',
    NOT_EMPTY,
    'one name or address, with or without a port, as in hooks.example.com:443',
    (text) => parseAuthority(isIPv6(text) ? `[${text}]` : text),
  ),
  url: matching(
    'An endpoint, as the app calls it. Without a query it means that path with any query. Only a digest of it is kept.',
    URL_PARTS,
    'a whole URL with no spaces, as in https://hooks.example.com/path',
    withoutFragment,
  ),
  destination: matching("A destination's name, or default.", NOT_EMPTY, 'a name', String),
};

export const TERMS = {
  for: matching(
    'How long it lasts, as in 30m or 2h. Without this it lasts until it is lifted.',
    NOT_EMPTY,
    'a duration from 1s to 365d, such as 30m or 2h',
    (text) => [parseDuration(text) ?? 0].find((ms) => ms >= 1000 && ms <= MAX_MS),
  ),
  reason: matching('Why, for whoever finds it.', NOT_EMPTY, `1 to ${MAX_REASON_CHARS} characters`, (text) =>
    [...text].length <= MAX_REASON_CHARS ? text : undefined,
  ),
};

export type Routing = Pick<Config, 'router' | 'destinations'>;

export interface Place extends PausePlace {
  /** What resuming there lifts: its pause, and for a URL, its being disabled. */
  readonly ids: readonly string[];
}

/** The router says which port a call would really go to, since an `http://` one is usually upgraded. */
function originOf({ router }: Routing, option: string, scheme: string, authority: string, path: string): string {
  const route = router.route(scheme === 'https' ? scheme : 'http', authority, path);
  if (route instanceof Failure) throw new BadOption(`${option} must have a valid host, and a port from 1 to 65535`);
  return route.origin;
}

export function placeOf({ host, url, destination }: ValuesOf<typeof PLACE>, routing: Routing): Place {
  if ([host, url, destination].filter((each) => each !== undefined).length !== 1)
    throw new BadOption('host must be given, or else url or destination, and only one of the three');
  const place = (own: PausePlace, ...others: string[]): Place => ({
    ...own,
    ids: [own.target, ...others].map(pauseId),
  });
  if (destination !== undefined)
    return place({ scope: 'destination', target: TARGETS.destination(destination), host: null, destination });
  if (host) {
    const name =
      host.port === undefined ? bracketed(host.host) : originOf(routing, 'host', 'http', formatAuthority(host), '/');
    return place({ scope: 'host', target: TARGETS.host(name), host: name, destination: null });
  }
  const [, scheme = '', authority = '', rest = ''] = URL_PARTS.exec(url as string) ?? [];
  const path = escapeBytes(asHeaderText(rest.startsWith('/') ? rest : `/${rest}`));
  const origin = originOf(routing, 'url', scheme, authority, path);
  return place(
    { scope: 'url', target: urlTarget(origin, path), host: origin, destination: null },
    TARGETS.disabled(origin, path),
  );
}

/** The pause of a misspelt destination would stop nothing, and look as if it had. */
export function checkDestination({ destination }: PausePlace, { destinations }: Routing): void {
  if (destination === null || destination === 'default') return;
  if (!destinations.some(({ policy }) => policy.name === destination))
    throw new BadOption('destination must be the name of one in the config, or default');
}
