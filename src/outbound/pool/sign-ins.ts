import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Route } from '../../config/policy/router.ts';
import { findHeader, type HeaderList, valuesOf } from '../../wire/headers.ts';

/** These sign in the connection and not the request, so the receiver runs whatever follows on it as the same user. */
const SIGNS_IN = /^\s*(?:ntlm|negotiate|kerberos|nego2)\b/i;
/** How many pools of one app connection are closed with it. Any others end as idle connections do. */
const MAX_POOLS = 64;

/** The connection on which the app made a call. */
export type AppConnection = Pick<Socket, 'once' | 'destroyed'>;

/** A pool that serves one caller. */
export interface PrivatePool {
  readonly key: string;
  /** Unset if there is no caller to keep a connection for. */
  readonly app: AppConnection | undefined;
}

interface Caller {
  readonly id: string;
  readonly keys: Set<string>;
  /** Where the app itself has signed in. Once this is full, that may be anywhere. */
  readonly origins: Set<string>;
}

function signsIn(headers: HeaderList): boolean {
  return (
    findHeader(headers, 'authorization') !== undefined &&
    valuesOf(headers, 'authorization').some((value) => SIGNS_IN.test(value))
  );
}

/**
 * Once the app has signed in on one of its connections, that connection's calls get pools of their own. The steps of a
 * sign-in then meet the same connection to the receiver, as they would without Postern, and nobody else does.
 */
export class SignIns {
  readonly #callers = new WeakMap<AppConnection, Caller>();
  readonly #drop: (key: string) => void;
  #used = false;

  /** `drop` is called for each pool of an app connection that has closed. */
  constructor(drop: (key: string) => void) {
    this.#drop = drop;
  }

  poolFor(route: Route, headers: HeaderList, app: AppConnection | undefined): PrivatePool | undefined {
    const caller = this.#callerFor(route, headers, app);
    if (!caller) return undefined;
    // The sign-in may be a destination's own, from its `headers`.
    const key = `${route.poolKey} caller ${caller.id} ${route.policy.name}`;
    if (caller.keys.size < MAX_POOLS) caller.keys.add(key);
    return { key, app };
  }

  /** Who the call may run as, if its headers don't say: its response is then for that caller alone. */
  userOf(route: Route, headers: HeaderList, app: AppConnection | undefined): string | undefined {
    const caller = this.#callerFor(route, headers, app);
    if (!caller) return undefined;
    return caller.origins.size >= MAX_POOLS || caller.origins.has(route.origin) ? caller.id : undefined;
  }

  #callerFor({ origin, policy }: Route, headers: HeaderList, app: AppConnection | undefined): Caller | undefined {
    const known = app && this.#used ? this.#callers.get(app) : undefined;
    if (!signsIn(headers)) return known;
    const caller = known ?? this.#add(app);
    if (caller.origins.size < MAX_POOLS && !policy.replaced.has('authorization')) caller.origins.add(origin);
    return caller;
  }

  #add(app: AppConnection | undefined): Caller {
    const caller: Caller = { id: randomUUID(), keys: new Set(), origins: new Set() };
    this.#used = true;
    if (app) this.#callers.set(app, caller);
    app?.once('close', () => {
      for (const key of caller.keys) this.#drop(key);
    });
    return caller;
  }
}
