import type { X509Certificate } from 'node:crypto';
import { printable } from '../base/printable.ts';

const DAY = 86_400_000;
const WARN_AHEAD = 14 * DAY;
const MAX_NAMED = 3;

interface Member {
  readonly subject: string;
  /** Unix milliseconds. */
  readonly at: number;
}

export interface Lifetime {
  /** When the first certificate expires, in Unix milliseconds. */
  readonly at: number;
  /** Set where there are several, so that a warning can say which. The last to expire comes first. */
  readonly members?: readonly Member[];
}

export function lifetimeOf(certificates: readonly X509Certificate[]): Lifetime {
  const members = certificates
    .map(({ subject, serialNumber, validTo }) => ({
      subject: printable(subject ? subject.replaceAll('\n', ', ') : `serial ${serialNumber}`),
      at: Date.parse(validTo),
    }))
    .sort((a, b) => b.at - a.at);
  return { at: members.at(-1)?.at ?? Infinity, ...(members.length > 1 && { members }) };
}

/** What to say of a certificate that expires within 14 days; undefined while it has longer. */
export function expiryWarning(
  { kind, name, at, members }: Lifetime & { kind: string; name: string },
  now: number,
): string | undefined {
  if (at - now > WARN_AHEAD) return undefined;
  const when = (end: number): string =>
    `${end < now ? 'expired' : 'expires'} on ${new Date(end).toISOString().slice(0, 10)}`;
  if (kind === 'receiver') return `the certificate of ${name} ${when(at)}; tell its owner`;
  if (!members) return `the ${kind} certificate in ${name} ${when(at)}; replace the file, and Postern reloads it`;
  // Those still to expire come first, so that roots that are long gone cannot hide them.
  const due = members.filter((member) => member.at - now <= WARN_AHEAD);
  const named = due.slice(0, MAX_NAMED).map((member) => `"${member.subject}" ${when(member.at)}`);
  if (due.length > MAX_NAMED) named.push(`and ${due.length - MAX_NAMED} more before that`);
  return (
    `of the ${members.length} ${kind} certificates in ${name}, ${named.join(', ')}; ` +
    'remove each, and add its successor if a receiver relies on it'
  );
}
