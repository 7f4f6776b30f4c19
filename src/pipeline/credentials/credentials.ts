import type { Clock } from '../../base/clock.ts';
import { type Credential, rereadCredentials } from '../../config/files/credentials.ts';
import type { Failure } from '../../wire/failure.ts';
import { findHeader } from '../../wire/headers.ts';
import { signatureHeaders } from '../../wire/signing.ts';
import type { Call } from '../call/call.ts';
import { keysIn, schemeFor } from './claims.ts';
import type { TokenSource } from './token-source.ts';
import type { Tokens } from './tokens.ts';

/**
 * What one call's attempts prove themselves with: fixed headers, a token and a signature. Only the token can need a wait,
 * which comes before the gate. The headers are made after it, so that they are fresh, and are never stored.
 */
export class Credentials {
  /** The tokens that were sent, which a response may quote. */
  readonly sent: Credential[] = [];
  readonly #call: Call;
  readonly #clock: Clock;
  readonly #source: TokenSource | undefined;
  #fixed: readonly Credential[];
  #token: string | undefined;
  #renewed = false;
  #cancel: (() => void) | undefined;

  /** Undefined for a call that needs none. */
  static of(call: Call, tokens: Tokens, clock: Clock): Credentials | undefined {
    const { credentials, signing, oauth2 } = call.route.policy;
    const needed = credentials.length > 0 || signing || oauth2 || call.signingSecret;
    return needed ? new Credentials(call, oauth2 && tokens.sourceFor(oauth2), clock) : undefined;
  }

  private constructor(call: Call, source: TokenSource | undefined, clock: Clock) {
    this.#call = call;
    this.#clock = clock;
    this.#source = source;
    this.#fixed = call.route.policy.credentials;
  }

  /** Takes up the newest token. False if the attempt must `wait` for one. */
  prepare(): boolean {
    this.#token = this.#source?.current(this.#call);
    return !this.#source || this.#token !== undefined;
  }

  /** Calls `done` once, never at once, and by `deadline` at the latest, unless the wait is cancelled. */
  wait(deadline: number, done: (failure?: Failure) => void): void {
    this.#cancel = this.#source?.wait(this.#call, deadline, done);
  }

  /** For a wait at the gate, until `cancel`. */
  keepFresh(): void {
    this.#cancel = this.#source?.keepFresh(this.#call);
  }

  cancel(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  addTo(headers: string[]): void {
    const call = this.#call;
    const scheme = schemeFor(call.route, call);
    for (const { name, value } of this.#fixed) if (!scheme?.names.has(name.toLowerCase())) headers.push(name, value);
    if (this.#token !== undefined) {
      const value = `Bearer ${this.#token}`;
      headers.push('Authorization', value);
      if (this.sent.at(-1)?.value !== value) this.sent.push({ name: 'Authorization', value, file: undefined });
    }
    if (!scheme) return;
    const keys = call.signingSecret ? keysIn(call.signingSecret, scheme) : (call.route.policy.signing?.keys ?? []);
    const id = findHeader(call.headers, 'webhook-id') || call.retryId;
    headers.push(...signatureHeaders(scheme, keys, id, call.body, this.#clock.wall()));
  }

  /** After a 401: whether another attempt would have other credentials. It is true only once for a call. */
  renew(): boolean {
    if (this.#renewed) return false;
    const fresh = rereadCredentials(this.#fixed);
    this.#fixed = fresh ?? this.#fixed;
    if (this.#token !== undefined) this.#source?.refused(this.#token);
    this.#renewed = fresh !== undefined || this.#token !== undefined;
    return this.#renewed;
  }
}
