import { dirname, resolve } from 'node:path';
import type { Clock } from '../base/clock.ts';
import type { InterceptionCa } from '../tls/ca.ts';
import { expiryWarning } from '../tls/expiry.ts';
import { findSystemStore } from '../tls/system-store.ts';
import { messageOf } from '../wire/failure.ts';
import { normalPrefix } from '../wire/paths.ts';
import { type Expiry, LoadContext } from './context.ts';
import { decodeText } from './decode.ts';
import { Files } from './files.ts';
import { parseHostPattern } from './hosts.ts';
import { buildPolicy, type Policy } from './policy.ts';
import { ConfigError, type Path, type Problem, tidy } from './problems.ts';
import { Profiles } from './profiles.ts';
import { review } from './review.ts';
import { type Destination, Router } from './router.ts';
import type { ListenAddress, Settings } from './schema.ts';
import type { StoreSettings } from './store-settings.ts';
import { type Tracing, tracingOf } from './tracing.ts';
import { validate } from './validate.ts';
import type { SecretSource } from './values.ts';

/** A loaded config. A reload makes a new one; nothing changes one that calls may be using. */
export interface Config extends Pick<Settings, 'capture' | 'metrics' | 'log' | 'egress' | 'limits' | 'shutdown'> {
  readonly proxy: {
    readonly listen: ListenAddress;
    readonly token: string | undefined;
    readonly intercept: InterceptionCa | undefined;
  };
  readonly admin: { readonly listen: ListenAddress; readonly token: string | undefined };
  readonly dns: { readonly hosts: ReadonlyMap<string, readonly string[]>; readonly servers: readonly string[] };
  readonly store: StoreSettings;
  readonly tracing: Tracing | undefined;
  readonly defaults: Policy;
  readonly destinations: readonly Destination[];
  readonly router: Router;
  readonly expiries: readonly Expiry[];
  readonly warnings: readonly Problem[];
}

function fixedHosts({ dns }: Settings, context: LoadContext): Map<string, readonly string[]> {
  const hosts = new Map<string, readonly string[]>();
  for (const [name, addresses] of Object.entries(dns.hosts)) {
    const pattern = parseHostPattern(name);
    if (pattern && !pattern.wildcard && pattern.port === undefined && addresses.length > 0)
      hosts.set(pattern.host, addresses);
    else
      context.fail(
        ['dns', 'hosts', name],
        'must be a plain host name and its address, such as hooks.example.com: 10.0.0.5',
      );
  }
  return hosts;
}

async function interceptOf(
  { proxy: { intercept } }: Settings,
  context: LoadContext,
  clock: Clock,
): Promise<InterceptionCa | undefined> {
  if (!intercept) return undefined;
  const at = ['proxy', 'intercept'];
  return context.attempt(at, async () => {
    const { loadCa } = await import('../tls/ca.ts');
    const authority = await loadCa(context.read(intercept.caCert), context.read(intercept.caKey), clock);
    context.noteExpiry(at, 'intercept', intercept.caCert, [authority.certificate]);
    return authority;
  });
}

const SHORTEST_SAFE_KEY = 16;

async function build(settings: Settings, context: LoadContext, profiles: Profiles, clock: Clock): Promise<Config> {
  const { proxy, admin, store, capture, metrics, log, egress, limits, shutdown } = settings;
  const secretAt = (path: Path, source: SecretSource | undefined): Promise<string | undefined> =>
    context.attempt(path, () => source && context.secret(source));
  review(settings, context);
  const defaults = await buildPolicy('default', settings.defaults, ['defaults'], context, profiles);
  const destinations: Destination[] = [];
  for (const [i, each] of settings.destinations.entries()) {
    const policy = await buildPolicy(each.name, each, ['destinations', i], context, profiles);
    destinations.push({ hosts: each.hosts, pathPrefix: each.pathPrefix && normalPrefix(each.pathPrefix), policy });
  }
  const intercept = await interceptOf(settings, context, clock);
  for (const expiry of context.expiries.values()) {
    const warning = expiryWarning(expiry, clock.wall());
    if (warning) context.warn(expiry.path, warning);
  }
  const encryptionKey = await secretAt(['store', 'encryptionKey'], store.encryptionKey);
  if (encryptionKey && encryptionKey.length < SHORTEST_SAFE_KEY)
    context.warn(['store', 'encryptionKey'], 'is short enough to guess; make one with: openssl rand -base64 32');
  const oldEncryptionKeys: string[] = [];
  for (const [i, source] of store.oldEncryptionKeys.entries()) {
    const key = await secretAt(['store', 'oldEncryptionKeys', i], source);
    if (key !== undefined) oldEncryptionKeys.push(key);
  }
  return Object.freeze({
    capture,
    metrics,
    log,
    egress,
    limits,
    shutdown,
    defaults,
    destinations,
    proxy: { listen: proxy.listen, token: await secretAt(['proxy', 'token'], proxy.token), intercept },
    admin: { listen: admin.listen, token: await secretAt(['admin', 'token'], admin.token) },
    dns: { hosts: fixedHosts(settings, context), servers: settings.dns.servers },
    store: { ...store, encryptionKey, oldEncryptionKeys },
    tracing: await tracingOf(settings, context),
    router: new Router(destinations, defaults, egress),
    expiries: [...context.expiries.values()],
    warnings: tidy(context.warnings),
  });
}

export function readText(file: string, files: Files): string {
  try {
    return decodeText(files.read(resolve(file)).bytes);
  } catch (error) {
    throw new ConfigError([{ file, line: undefined, key: '', message: messageOf(error) }]);
  }
}

interface Tried {
  /** With problems, what is left without the faulty keys, if that is a config at all. Never serve with that. */
  readonly config?: Config;
  readonly problems: readonly Problem[];
  readonly skipped?: ReadonlySet<string>;
}

export async function tryConfig(
  file: string | undefined,
  env: NodeJS.ProcessEnv,
  clock: Clock,
  files: Files,
): Promise<Tried> {
  const { document, problems, settings } = validate(
    file ?? 'default config',
    file === undefined ? '' : readText(file, files),
    env,
  );
  if (!settings) return { problems: tidy(problems) };
  const context = new LoadContext(document, files, dirname(resolve(file ?? 'none')));
  const system = findSystemStore(env);
  for (const path of system.paths) files.watch(path);
  for (const warning of system.warnings) context.warn([], warning);
  const config = await build(settings, context, new Profiles(context, system), clock);
  return { config, problems: tidy([...problems, ...context.problems]), skipped: context.skipped };
}

/** Loads `file`, or the defaults, and every file that it names. Throws a `ConfigError` with all that is wrong. */
export async function loadConfig(
  file: string | undefined,
  env: NodeJS.ProcessEnv,
  clock: Clock,
  files: Files = new Files(),
): Promise<Config> {
  const { config, problems } = await tryConfig(file, env, clock, files);
  if (!config || problems.length > 0) throw new ConfigError(problems);
  return config;
}
