/** Settings for capture and interception that are valid one by one, but together would do nothing or refuse calls. */

import { isDeepStrictEqual } from 'node:util';
import { publicRanges } from '../../wire/ranges.ts';
import type { Findings } from '../document/findings.ts';
import { redact } from '../document/redact.ts';
import { captureListeners } from '../schema/capture-ports.ts';
import { trustsList } from '../schema/policy-schema.ts';
import type { Settings } from '../schema/schema.ts';
import { listenersOf } from './admin.ts';

const LOOPBACK_OR_ANY = ['127.0.0.1', '::1', '0.0.0.0', '::'];

export function reviewCapture(settings: Settings, findings: Findings): void {
  const { capture } = settings;
  if (capture.ports.length === 0) {
    for (const key of ['cidrs', 'exceptCidrs'] as const) {
      if (capture[key].length > 0)
        findings.warn(['capture', key], 'does nothing while capture.ports is empty; set that to [80, 443]');
    }
    return;
  }
  for (const [port, listener] of captureListeners(capture)) {
    for (const name of listenersOf(settings)) {
      const { listen } = settings[name];
      if (listen.port !== listener || !LOOPBACK_OR_ANY.includes(listen.host)) continue;
      const message = `port ${listener} is where captured port ${port} is brought; change it, or capture.listenBase`;
      findings.fail([name, 'listen'], message);
    }
  }
  const usual = publicRanges([], capture.exceptCidrs);
  if (capture.cidrs.length > 0 && isDeepStrictEqual(usual, publicRanges(capture.cidrs, capture.exceptCidrs))) {
    findings.warn(
      ['capture', 'cidrs'],
      'adds nothing: each range is public, and so captured anyway, or lies in capture.exceptCidrs, which wins',
    );
  }
}

/** What a tunnel would do with this policy's https:// calls, if that is unlikely to be what its author wants. */
function lossInTunnel({
  tls,
  signing,
  auth,
  explicit,
  headers,
  delivery,
}: Settings['destinations'][number]): string | undefined {
  const injects = Object.values(headers).some((value) => value !== null);
  if (trustsList(tls) || tls.pins.length > 0 || tls.client || signing || injects)
    return 'refused, since a tunnel can apply no CERTLIST, pins, client certificate, signing or headers';
  if (auth?.oauth2 || explicit) return 'refused, since a tunnel can apply neither auth.oauth2 nor explicit';
  if (delivery.mode !== 'sync') return 'tunnelled, and never stored as delivery.mode asks';
  return delivery.record === 'none' ? undefined : 'tunnelled, and never kept as delivery.record asks';
}

export function reviewInterception({ proxy, defaults, destinations }: Settings, findings: Findings): void {
  if (proxy.intercept && ![defaults, ...destinations].some(({ tls }) => tls.intercept)) {
    findings.warn(
      ['defaults', 'tls', 'intercept'],
      'is false for every host, so proxy.intercept does nothing; set it to true in the destinations for webhooks',
    );
  }
  for (const [i, destination] of destinations.entries()) {
    const { name, tls, pathPrefix } = destination;
    const warn = (message: string): void => findings.warn(['destinations', i, 'tls', 'intercept'], message);
    if (!proxy.intercept) {
      if (tls.intercept && !defaults.tls.intercept) warn('does nothing without a CA; set proxy.intercept');
    } else if (!tls.intercept) {
      const loss = lossInTunnel(destination);
      if (loss) warn(`is false for "${redact(name)}", so its https:// calls are ${loss}; set it to true there`);
      if (pathPrefix !== undefined && defaults.tls.intercept)
        warn("can't go by pathPrefix, since TLS hides the path; set it in a destination for the whole host");
    }
  }
}
