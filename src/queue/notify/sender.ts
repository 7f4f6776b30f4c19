import { BoundedMap } from '../../base/bounded-map.ts';
import type { Clock, Random } from '../../base/clock.ts';
import { VERSION } from '../../base/version.ts';
import type { Config } from '../../config/load.ts';
import { forDestination, type NotifyTarget } from '../../config/policy/notify.ts';
import { Gate } from '../../gate/gate.ts';
import { endpointKey } from '../../gate/keys.ts';
import { Dialer } from '../../outbound/dial/dialer.ts';
import type { OwnListener } from '../../outbound/dial/guard.ts';
import { Pools } from '../../outbound/pool/pools.ts';
import { Tokens } from '../../pipeline/credentials/tokens.ts';
import type { Observer } from '../../pipeline/dependencies.ts';
import type { Generation } from '../../pipeline/generation.ts';
import { Pipeline } from '../../pipeline/pipeline.ts';
import { Failure } from '../../wire/failure.ts';
import type { Sender } from '../contract.ts';
import { createSender } from '../sender.ts';
import type { Cipher } from '../store/cipher.ts';
import { eventBody } from '../store/events.ts';

/** The app is near, and usually back soon. So the waits stay short, and go on for about a week. */
const SCHEDULE: readonly number[] = [1, 2, 5, 10, 30, 60, 120, ...Array(2000).fill(300)].map((s) => s * 1000);
const EVERY_ADDRESS = [32, 128].map((bits) => ({ bits, value: 0n, prefix: 0 })) as Config['egress']['allowCidrs'];
const NO_URL = new Failure('http_request_denied', 'the destination has no notify.url in this process');
const nothing = (): void => {};
const UNHEARD: Observer = {
  attempted: nothing,
  retrying: nothing,
  retried: nothing,
  unsplit: nothing,
  waiting: nothing,
  unrecorded: nothing,
};

/** What a sender of notifications needs of the process. */
export interface NotifyWiring {
  /** The config in force. */
  config(): Config;
  readonly listeners: readonly OwnListener[];
}

/**
 * Sends events to `notify.url` by the same attempt code as any call. The gate and the connections are its own, so the app's
 * troubles hold up no delivery and show in no receiver's figures, and no call can use a connection that the guard never saw.
 */
export function notificationSender(
  { config, listeners }: NotifyWiring,
  { cipher, clock, random }: { cipher: Cipher; clock: Clock; random: Random },
  onDelivered: (destination: string) => void,
): Sender & { close(): void } {
  let latest: (Generation & { readonly of: Config }) | undefined;
  function current(): Generation {
    const of = config();
    if (latest?.of === of) return latest;
    latest?.pools.retire();
    const dialer = new Dialer(
      { dns: of.dns, egress: { ...of.egress, allowCidrs: EVERY_ADDRESS } },
      listeners,
      clock,
      {},
    );
    latest = { of, config: { ...of, tracing: undefined }, pools: new Pools(dialer, clock, of.limits.maxHeaders) };
    return latest;
  }
  const targetOf = (destination: string): NotifyTarget | undefined => forDestination(config().notify, destination);
  const dependencies = { clock, random, gate: new Gate(clock, random), tokens: new Tokens(clock), observer: UNHEARD };
  const { send } = new Pipeline(dependencies, () =>
    Promise.reject(new Error('a notification is in the store already')),
  );
  const inner = createSender(current, send, dependencies, ({ authority }) => targetOf(authority)?.route ?? NO_URL);
  /** The gate's name for each lane's endpoint, as its last notification found it. */
  const endpoints = new BoundedMap<string, string>(10_000);

  return {
    scheduleFor: () => SCHEDULE,
    rateFor: () => undefined,
    disableFor: () => undefined,
    replacedIn: inner.replacedIn,
    isHeld: (destination, lane) => inner.isHeld(targetOf(destination)?.route.origin ?? '', endpoints.get(lane) ?? ''),
    waitingAt: (lane) => inner.waitingAt(endpoints.get(lane) ?? ''),
    heldFor: (envelope) => inner.heldFor({ ...envelope, path: targetOf(envelope.authority)?.path ?? '/' }),
    close: () => latest?.pools.retire(),

    async send(stored, ...rest) {
      const { authority: destination, retryId: id } = stored;
      const { route, path = '/' } = targetOf(destination) ?? {};
      if (route) endpoints.set(endpointKey(destination, '/'), endpointKey(route.origin, path));
      const headers = ['Content-Type', 'application/json', 'User-Agent', `Postern/${VERSION}`, 'webhook-id', id];
      const report = await inner.send({ ...stored, path, headers, body: eventBody(cipher, stored.body) }, ...rest);
      if (report.kind === 'held') return report;
      if (report.kind === 'delivered') onDelivered(destination);
      // A 404 or a 401 from the app is a deployment that someone will mend, and nobody can replay a notification.
      return { ...report, kind: report.kind === 'permanent' ? 'transient' : report.kind, responseStart: null };
    },
  };
}
