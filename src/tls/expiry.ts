const DAY = 86_400_000;
const WARN_AHEAD = 14 * DAY;

/** What to say of a certificate that expires within 14 days; undefined while it has longer. */
export function expiryWarning(
  { kind, name, at }: { kind: string; name: string; at: number },
  now: number,
): string | undefined {
  if (at - now > WARN_AHEAD) return undefined;
  const when = `${at < now ? 'expired' : 'expires'} on ${new Date(at).toISOString().slice(0, 10)}`;
  return kind === 'receiver'
    ? `the certificate of ${name} ${when}; tell its owner`
    : `the ${kind} certificate in ${name} ${when}; replace the file, and Postern reloads it`;
}
