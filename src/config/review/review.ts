/** Checks that span several keys, and warnings about settings that are valid but unlikely to be what was meant. */

import { isLoopback } from '../../wire/host-port.ts';
import type { Findings } from '../document/findings.ts';
import { isSettableHeader } from '../schema/header-names.ts';
import { type PolicySettings, trustsList } from '../schema/policy-schema.ts';
import type { Settings } from '../schema/schema.ts';
import { sqlitePath, storeUrlProblem } from '../schema/store-settings.ts';
import { listenersOf, reviewAdmin } from './admin.ts';
import { reviewCapture, reviewInterception } from './capture.ts';
import { reviewCredentials } from './credentials.ts';
import { type Placed, reviewDelivery } from './delivery.ts';
import { reviewDestinations } from './destinations.ts';
import { NOT_SETTABLE, reviewNames } from './names.ts';
import { reviewRetry, reviewRuleDelays } from './retry.ts';

function reviewPolicies({ defaults, destinations, egress, store }: Settings, findings: Findings): void {
  if (egress.allowHosts.length === 0) {
    const fix = 'move it to a destination, or set egress.allowHosts';
    if (Object.keys(defaults.headers).length > 0)
      findings.warn(['defaults', 'headers'], `any URL that the app calls would receive these headers; ${fix}`);
    if (defaults.auth?.oauth2)
      findings.warn(['defaults', 'auth', 'oauth2'], `any URL that the app calls would receive this token; ${fix}`);
    if (defaults.tls.client)
      findings.warn(
        ['defaults', 'tls', 'client'],
        `any URL that the app calls would see this client certificate; ${fix}`,
      );
  }
  const all: Placed[] = [
    [defaults, ['defaults']],
    ...destinations.map((each, i): Placed => [each, ['destinations', i]]),
  ];
  reviewDelivery(all, findings);
  const [, shared] = all.find(([{ rateLimit }]) => rateLimit?.scope === 'fleet') ?? [];
  if (shared && sqlitePath(store.url) !== undefined) {
    findings.note(
      [...shared, 'rateLimit', 'scope'],
      'on SQLite, this process is the whole fleet; to share the limit with others, point store.url at PostgreSQL',
    );
  }
  const listOf = ({ tls }: PolicySettings): string => JSON.stringify(tls.trustCerts);
  const used = new Set(all.filter(([{ tls }]) => trustsList(tls)).map(([policy]) => listOf(policy)));
  for (const [policy, path] of all) {
    const { tls, idempotency } = policy;
    if (policy === defaults || policy.retry !== defaults.retry) reviewRetry(policy.retry, [...path, 'retry'], findings);
    reviewRuleDelays(policy, path, findings);
    reviewNames(policy, path, findings);
    reviewCredentials(policy, defaults, path, findings);
    if (tls.trustCerts.length > 0 && !used.has(listOf(policy))) {
      findings.warn(
        [...path, 'tls', 'trustCerts'],
        'is used only by CERTLIST; set tls.trustPolicy: CERTLIST, or remove it',
      );
    }
    if (!tls.upgrade && (tls.pins.length > 0 || tls.client)) {
      findings.warn(
        [...path, 'tls', 'upgrade'],
        'http:// calls go out in cleartext, without the pins or client certificate; remove it',
      );
    } else if (!tls.upgrade && !defaults.tls.upgrade && listOf(policy) !== listOf(defaults) && trustsList(tls)) {
      findings.note(
        [...path, 'tls', 'trustCerts'],
        'defaults.tls.upgrade is off, so http:// calls go here in cleartext; for TLS, set tls.upgrade: true beside this',
      );
    }
    if (idempotency.dedupe && idempotency.from.length === 0) {
      findings.warn(
        [...path, 'idempotency', 'dedupe'],
        "needs the app's key, and idempotency.from is empty; say where the key is",
      );
    }
  }
}

/** Deriving each one holds up the start of the queue. */
const MAX_OLD_KEYS = 8;

function reviewStore({ store }: Settings, findings: Findings): void {
  const problem = storeUrlProblem(store.url);
  const file = sqlitePath(store.url);
  if (problem) findings.fail(['store', 'url'], problem);
  if (!problem && !file && store.maxSize !== undefined)
    findings.warn(['store', 'maxSize'], 'limits only SQLite; remove it, and bound PostgreSQL with store.maxPending');
  if (store.oldEncryptionKeys.length > MAX_OLD_KEYS)
    findings.fail(['store', 'oldEncryptionKeys'], `may list ${MAX_OLD_KEYS} keys at most; remove the oldest`);
  else if (store.oldEncryptionKeys.length > 0 && store.encryptionKey === undefined)
    findings.warn(
      ['store', 'oldEncryptionKeys'],
      'only decrypt, so new calls are stored unencrypted; set store.encryptionKey',
    );
}

export function review(settings: Settings, findings: Findings): void {
  const { proxy, limits, shutdown } = settings;
  if (!isLoopback(proxy.listen.host) && proxy.token === undefined) {
    findings.fail(
      ['proxy', 'listen'],
      'off loopback, anyone who can reach the port could send calls; set proxy.token, or listen on 127.0.0.1',
    );
  }
  const taken = new Map<number, { name: string; host: string }>();
  for (const name of listenersOf(settings)) {
    const { host, port } = settings[name].listen;
    const other = taken.get(port);
    if (
      port !== 0 &&
      other &&
      (other.host === host || [host, other.host].some((each) => each === '0.0.0.0' || each === '::'))
    ) {
      findings.fail([name, 'listen'], `port ${port} is also that of ${other.name}.listen; give each its own`);
    }
    taken.set(port, { name, host });
  }
  if (limits.maxBody > limits.maxBuffered) {
    findings.warn(
      ['limits', 'maxBuffered'],
      'is below limits.maxBody, so it is also the largest body; lower maxBody to match',
    );
  }
  if (shutdown.drain && shutdown.timeout === 0)
    findings.warn(['shutdown', 'drain'], 'has no time to send anything; raise shutdown.timeout');
  for (const name of Object.keys(settings.tracing?.headers ?? {})) {
    if (!isSettableHeader(name)) findings.fail(['tracing', 'headers', name], NOT_SETTABLE);
  }
  reviewAdmin(settings, findings);
  reviewStore(settings, findings);
  reviewDestinations(settings, findings);
  reviewPolicies(settings, findings);
  reviewCapture(settings, findings);
  reviewInterception(settings, findings);
}
