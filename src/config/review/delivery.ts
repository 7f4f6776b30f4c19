/** Warnings about `delivery` and `idempotency` settings that would do nothing where they stand. */
import type { Findings } from '../document/findings.ts';
import type { Path } from '../document/problems.ts';
import type { PolicySettings } from '../schema/policy-schema.ts';
import { needsStore } from '../schema/store-settings.ts';

export type Placed = readonly [PolicySettings, Path];

/** A setting's path within a policy, whether it is idle there, and what to say if so. */
interface Check {
  readonly key: readonly ['delivery', 'answerWithin' | 'methods' | 'disable'] | readonly ['idempotency', 'from'];
  readonly idle: (policy: PolicySettings) => boolean;
  readonly message: string;
}

const contentAt = ({ idempotency }: PolicySettings): number => idempotency.from.findIndex((each) => 'content' in each);

const CHECKS: readonly Check[] = [
  {
    key: ['delivery', 'answerWithin'],
    idle: ({ delivery }) => delivery.answerWithin !== undefined && delivery.mode !== 'fallback',
    message: 'applies only to calls that send Postern-Delivery: fallback; set delivery.mode: fallback, or remove it',
  },
  {
    key: ['delivery', 'answerWithin'],
    idle: ({ delivery, timeouts }) => (delivery.answerWithin ?? 0) >= timeouts.total,
    message: "is not below timeouts.total, by when every call has a result; set it a little under the app's timeout",
  },
  {
    key: ['delivery', 'methods'],
    idle: ({ delivery }) => delivery.methods?.length === 0 && delivery.mode !== 'sync',
    message: 'is empty, so no call is stored, whatever delivery.mode says; list some, as in [POST], or remove it',
  },
  {
    key: ['delivery', 'disable'],
    idle: ({ delivery: { disable } }) => disable !== undefined && !disable.statuses?.length && !disable.failingFor,
    message: 'disables nothing as it stands; give it statuses, as in [410], or failingFor, as in 5d',
  },
  {
    key: ['idempotency', 'from'],
    idle: (policy) => contentAt(policy) >= 0 && contentAt(policy) < policy.idempotency.from.length - 1,
    message: 'content always gives a key, so the sources after it are never read; put it last',
  },
  {
    key: ['idempotency', 'from'],
    idle: (policy) =>
      contentAt(policy) >= 0 && !policy.idempotency.header && !policy.idempotency.dedupe && !policy.signing,
    message: 'the key from content is neither sent nor compared; set idempotency.header or idempotency.dedupe',
  },
];

const isPassing = (status: number): boolean => status < 300 || status >= 500 || [400, 408, 429].includes(status);

function waitsPastItsTime({
  retry: { initialDelay, maxDelay, jitter, maxAttempts },
  timeouts,
}: PolicySettings): boolean {
  return maxAttempts > 1 && Math.min(initialDelay, maxDelay) * jitter.min > timeouts.total;
}

export function reviewDelivery(all: readonly Placed[], findings: Findings): void {
  for (const { key, idle, message } of CHECKS) {
    const settingOf = (policy: PolicySettings): string => JSON.stringify(Reflect.get(policy[key[0]], key[1]));
    // A setting under `defaults` may be there for the sake of one destination.
    const [defaults] = all[0] as Placed;
    const usual = settingOf(defaults);
    const inherits = (policy: PolicySettings): boolean =>
      policy[key[0]] === defaults[key[0]] || settingOf(policy) === usual;
    const inherited = all.filter(([policy]) => inherits(policy));
    if (inherited.every(([policy]) => idle(policy))) findings.warn(['defaults', ...key], message);
    for (const [policy, path] of all) {
      if (idle(policy) && !inherits(policy)) findings.warn([...path, ...key], message);
    }
  }
  const notifying = all.filter(([policy]) => policy.notify);
  if (notifying[0] && !notifying.some(([policy]) => needsStore(policy))) {
    findings.note(
      [...notifying[0][1], 'notify'],
      'tells only of stored calls, and none is stored unless it sends Postern-Delivery; set delivery.mode',
    );
  }
  const disabling = all.filter(([{ delivery }]) => delivery.disable);
  if (disabling[0] && disabling.every(([{ delivery }]) => delivery.mode === 'sync')) {
    findings.note(
      [...disabling[0][1], 'delivery', 'disable'],
      'goes only by stored calls, and none is stored unless it sends Postern-Delivery; set delivery.mode',
    );
  }
  const hasty = disabling.find(([{ delivery }]) => delivery.disable?.statuses?.flat().some(isPassing));
  if (hasty) {
    findings.note(
      [...hasty[1], 'delivery', 'disable', 'statuses'],
      'has a status that a working endpoint can give, and one such answer disables it; list only 410, and use failingFor for the rest',
    );
  }
  for (const [policy, path] of all) {
    if (waitsPastItsTime(policy) && policy.delivery.mode === 'sync') {
      findings.warn(
        [...path, 'retry', 'initialDelay'],
        'is longer than timeouts.total, so a call ends before its first retry; raise that, or use delivery.mode: fallback for long waits',
      );
    }
    if (policy.retry.unsafe === 'keyed' && contentAt(policy) === 0) {
      findings.warn(
        [...path, 'retry', 'unsafe'],
        "keyed needs the app's own key, which content is not, so it acts as never; write always or never",
      );
    }
  }
}
