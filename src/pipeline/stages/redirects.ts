import type { Clock } from '../../base/clock.ts';
import type { Route } from '../../config/policy/router.ts';
import { Answer, type Result } from '../../outbound/answer.ts';
import { Failure } from '../../wire/failure.ts';
import { findHeader, headBytes, withHeader, withoutHeaders } from '../../wire/headers.ts';
import { isRedirect } from '../../wire/redirect.ts';
import type { Call } from '../call/call.ts';
import { isIdHeader } from '../call/idempotency-key.ts';
import { claimsRefusal } from '../credentials/claims.ts';
import { locate, sameOrigin } from '../location.ts';
import { MAX_PEEK_BYTES, peek } from '../peek.ts';
import { type Caller, lackRoom, refuse, type Stage, type Summary } from '../stage.ts';

/** Receivers make up their own names for credentials, so what may go to another origin is listed, and not what may not. */
const PUBLIC_HEADER =
  /^(accept(-.+)?|content-.+|(repr-)?digest|date|user-agent|trace(parent|state)|ce-(id|source|specversion|subject|time|type))$|(^|-)(event|event-type|event-name|topic|timestamp|delivery|(event|delivery|request|correlation|webhook)-id)$/;
/** Time to read a redirect's page, so that its connection can be kept. */
const PAGE_MS = 100;

/** A receiver must get no secret for its friends, nor use Postern's against a third party, by pointing at them. */
function withoutSecrets(call: Call, route: Route): Pick<Call, 'route' | 'headers' | 'signingSecret' | 'app'> {
  return {
    route: { ...route, policy: { ...route.policy, credentials: [], oauth2: undefined, signing: undefined } },
    signingSecret: undefined,
    // The app may have signed in a connection to that origin.
    app: undefined,
    headers: withoutHeaders(call.headers, (name) => !PUBLIC_HEADER.test(name) && !isIdHeader(name, call.route.policy)),
  };
}

/** Follows the redirects of one call. Each hop has its own retries, within the call's deadline. */
class Redirects implements Caller {
  readonly #call: Call;
  readonly #caller: Caller;
  readonly #next: Stage;
  readonly #clock: Clock;
  #hop: Call;
  #hops = 0;
  #abroad = false;
  #soFar: Summary | undefined;

  constructor(call: Call, caller: Caller, next: Stage, clock: Clock) {
    this.#call = call;
    this.#hop = call;
    this.#caller = caller;
    this.#next = next;
    this.#clock = clock;
  }

  settle(result: Result, own: Summary): void {
    const before = this.#soFar;
    const summary = before
      ? {
          ...own,
          attempts: before.attempts + own.attempts,
          history: [...before.history, ...own.history],
          injected: [...(before.injected ?? []), ...(own.injected ?? [])],
        }
      : own;
    this.#soFar = summary;
    if (!(result instanceof Answer)) this.#caller.settle(result, summary);
    else if (own.outcome !== 'rejected' || !isRedirect(result.status)) this.#pass(result, summary);
    else this.#follow(result, summary);
  }

  #follow(answer: Answer, summary: Summary): void {
    const hop = this.#plan(answer, summary);
    if (typeof hop === 'string') {
      const message = `${this.#hop.route.origin} answered ${answer.status}, ${hop}`;
      const history = summary.history.map((each, i, all) => (i === all.length - 1 ? { ...each, message } : each));
      this.#pass(answer, { ...summary, history });
      return;
    }
    peek(answer, MAX_PEEK_BYTES, PAGE_MS, this.#clock, () =>
      this.#clock.soon(() => {
        const { origin } = hop.route;
        const refusal = hop.route.refusal ?? hop.share?.reserveHead(headBytes([], hop.path));
        answer.discard();
        this.#hops++;
        this.#hop = hop;
        if (!refusal) this.#next(hop, this);
        else {
          const message = `the redirect to ${origin} was not followed: ${refusal.message}`;
          const record = {
            at: this.#clock.wall(),
            durationMs: 0,
            status: null,
            error: refusal.code,
            message,
            sent: false,
          };
          const end = hop.route.refusal ? refuse : lackRoom;
          end(hop, this.#caller, refusal, { ...summary, history: [...summary.history, record] });
        }
      }),
    );
  }

  /** The next hop, or why there is none. That text is stored, so it names no path. */
  #plan(answer: Answer, { attempts, overlapped = false }: Summary): Call | string {
    const call = this.#call;
    const { follow } = call.route.policy.redirects;
    const ifAccepted = `If that is how it accepts a call, add { status: ${answer.status}, accept: true } to retry.rules`;
    const location = locate(this.#hop, findHeader(answer.headers, 'location') ?? '');
    if (!location || location.route instanceof Failure) return `with no Location that can be followed. ${ifAccepted}`;
    const { route, path } = location;
    const to = `a redirect to ${route.origin}`;
    if (this.#hops >= follow)
      return `${to}; correct the URL, or ${follow === 0 ? 'set' : 'raise'} redirects.follow. ${ifAccepted}`;
    if (this.#hop.route.secure && !route.secure) return `${to} in cleartext, which is never followed; correct the URL`;
    this.#abroad ||= !sameOrigin(route, call.route);
    const identity = route.policy.tls.parts.identity?.leaf.fingerprint256;
    if (this.#abroad && identity && identity !== call.route.policy.tls.parts.identity?.leaf.fingerprint256)
      return `${to}, whose tls.client is not lent to other receivers; correct the URL`;
    if (route.policy.explicit && route.policy.name !== call.namedDestination)
      return `${to}, whose destination is explicit, and is not the one that the call named; correct the URL`;
    if (this.#abroad && (call.route.policy.signing?.required || route.policy.signing?.required))
      return `${to}, which would go unsigned in spite of signing.required; correct the URL`;
    const claims = { signingSecret: call.signingSecret, namedDestination: route.policy.name };
    const refusal = this.#abroad ? undefined : claimsRefusal(route, claims);
    if (refusal) return `${to}, where ${refusal.message}`;
    // A hop carries on the attempt that was redirected, under the same number.
    const earlierAttempts = call.earlierAttempts + attempts - this.#hops - 1;
    return { ...call, route, path, earlierAttempts, overlapped, ...(this.#abroad && withoutSecrets(call, route)) };
  }

  /** The app would read a relative `Location` against the URL that it called, which is no longer the one that answered. */
  #pass(answer: Answer, summary: Summary): void {
    const location = this.#hops > 0 && locate(this.#hop, findHeader(answer.headers, 'location') ?? '');
    if (location) answer.headers = withHeader(answer.headers, 'Location', location.url.href);
    this.#caller.settle(answer, summary);
  }
}

/** Follows as far as `redirects.follow` allows, and where it stops, says why in the call's history. */
export function withRedirects(call: Call, caller: Caller, next: Stage, clock: Clock): void {
  next(call, new Redirects(call, caller, next, clock));
}
