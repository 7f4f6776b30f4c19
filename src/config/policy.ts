import type { RetryPolicy } from '../retry/policy.ts';
import type { TlsProfile } from '../tls/profile.ts';
import { SIGNATURE_HEADERS, type Signer, signerFor } from '../wire/signing.ts';
import type { LoadContext } from './context.ts';
import { type Credential, credentialValue } from './credentials.ts';
import { isSettableHeader, type PolicySettings, type TagSource } from './policy-schema.ts';
import type { Path } from './problems.ts';
import type { Profiles } from './profiles.ts';
import { retryPolicy } from './retry-policy.ts';
import { buildVia, type Via } from './via.ts';

/** A destination's settings with every file read and every list indexed, so that a call only looks things up. */
export interface Policy
  extends Pick<
    PolicySettings,
    'timeouts' | 'idempotency' | 'breaker' | 'maxConnections' | 'maxConnectionAge' | 'redirects' | 'split' | 'delivery'
  > {
  readonly name: string;
  readonly upgrade: boolean;
  readonly intercept: boolean;
  readonly pacing: boolean;
  readonly tls: TlsProfile;
  readonly via: Via | undefined;
  readonly retry: RetryPolicy;
  readonly idHeader: string;
  readonly idHeaderLower: string;
  readonly keyHeaderLower: string | undefined;
  readonly rateLimit: { readonly perSecond: number; readonly burst: number } | undefined;
  readonly tags: ReadonlyArray<readonly [name: string, source: TagSource]>;
  readonly credentials: readonly Credential[];
  readonly signers: readonly Signer[];
  /** The app's headers, in lower case, that credentials and signatures take the place of. */
  readonly replaced: ReadonlySet<string>;
}

async function credentialsOf(settings: PolicySettings, path: Path, context: LoadContext): Promise<Credential[]> {
  const own = [settings.retry.idHeader, settings.idempotency.header, ...(settings.signing ? SIGNATURE_HEADERS : [])];
  const byName = new Map<string, Credential>();
  for (const [name, source] of Object.entries(settings.headers)) {
    const at = [...path, 'headers', name];
    const lower = name.toLowerCase();
    byName.delete(lower);
    if (!isSettableHeader(name) || own.some((header) => header && header.toLowerCase() === lower)) {
      context.fail(at, 'is not a valid header name, or is one that Postern writes itself; rename or remove it');
    } else if (source !== null) {
      await context.attempt(at, () => {
        const file = typeof source === 'string' ? undefined : context.read(source.file).path;
        byName.set(lower, { name, value: credentialValue(context.secret(source)), file });
      });
    } else if (path[0] === 'defaults') {
      context.fail(at, 'has no value; give it one, or remove it');
    }
  }
  return [...byName.values()];
}

async function signersOf({ signing }: PolicySettings, path: Path, context: LoadContext): Promise<Signer[]> {
  const at = [...path, 'signing', 'secrets'];
  if (signing?.secrets.length === 0) context.fail(at, 'is empty; list a secret, or remove signing');
  const signers = (signing?.secrets ?? []).map((source, i) =>
    context.attempt([...at, i], () => signerFor(context.secret(source))),
  );
  return (await Promise.all(signers)).filter((signer) => signer !== undefined);
}

const MAX_TAGS = 16;

function tagSourcesOf({ tags }: PolicySettings, path: Path, context: LoadContext): Policy['tags'] {
  const sources: [string, TagSource][] = [];
  for (const [name, source] of Object.entries(tags)) {
    const at = [...path, 'tags', name];
    if (!/^[A-Za-z][\w.-]{0,63}$/.test(name))
      context.fail(at, 'must be named with up to 64 letters, digits and . _ -, starting with a letter');
    else if (source) sources.push([name, source]);
    else if (path[0] === 'defaults') context.fail(at, 'has no value; give it header:NAME or json:PATH, or remove it');
  }
  if (sources.length > MAX_TAGS) context.fail([...path, 'tags'], `has more than ${MAX_TAGS} tags; keep fewer`);
  return sources;
}

export async function buildPolicy(
  name: string,
  settings: PolicySettings,
  path: Path,
  context: LoadContext,
  profiles: Profiles,
): Promise<Policy> {
  const { timeouts, idempotency, breaker, maxConnections, split, delivery, rateLimit, retry } = settings;
  const credentials = await credentialsOf(settings, path, context);
  const signers = await signersOf(settings, path, context);
  const idHeaderLower = retry.idHeader.toLowerCase();
  const keyHeaderLower = idempotency.header ? idempotency.header.toLowerCase() : undefined;
  if (idHeaderLower === keyHeaderLower) {
    context.fail([...path, 'retry', 'idHeader'], 'is the same as idempotency.header; rename one, or set that to false');
  }
  return Object.freeze({
    name,
    timeouts,
    idempotency,
    breaker,
    maxConnections,
    split,
    delivery,
    credentials,
    signers,
    idHeaderLower,
    keyHeaderLower,
    maxConnectionAge: settings.maxConnectionAge,
    redirects: settings.redirects,
    pacing: settings.pacing,
    tags: tagSourcesOf(settings, path, context),
    upgrade: settings.tls.upgrade,
    intercept: settings.tls.intercept,
    tls: await profiles.of(settings.tls, [...path, 'tls']),
    via: await buildVia(settings, path, context, profiles),
    retry: retryPolicy(settings, path, context),
    idHeader: retry.idHeader,
    rateLimit: rateLimit && {
      perSecond: rateLimit.perSecond,
      burst: rateLimit.burst ?? Math.ceil(rateLimit.perSecond),
    },
    replaced: new Set([
      ...credentials.map((each) => each.name.toLowerCase()),
      ...(signers.length > 0 ? SIGNATURE_HEADERS : []),
    ]),
  });
}
