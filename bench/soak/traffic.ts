/** Both ends of the soak's calls: the app, and the receivers. */
import type { ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { BODY, errorCode, keepAliveAgent, pace, post, type Reply } from '../rig/calls.ts';
import { draw } from '../rig/random.ts';
import { type ScriptedReceiver, startScriptedReceiver } from '../rig/receiver.ts';
import { HOSTS, KINDS, type Kind, type Step } from './kinds.ts';
import type { Ledger } from './ledger.ts';

export const CYCLE_SECONDS = 10;
/** Longer than the soak's breaker.maxWait, so that some calls outlast it and some don't. */
const OUTAGE_SECONDS = 4;

/** Just past the default timeouts.total. */
const LATE_MS = 32_000;

const DECK = Object.entries(KINDS).flatMap(([name, { weight }]) => Array<string>(weight).fill(name));
const RESULTS = {
  throttle: '4xx',
  stall: '2xx',
  reset: 'connection_terminated',
  hang: 'http_response_timeout',
  leave: 'cancelled',
};
const OUTCOMES: Record<string, string> = {
  200: 'delivered',
  202: 'queued',
  400: 'rejected',
  aborted: 'cancelled',
  tls_certificate_error: 'failed',
  http_request_denied: 'denied',
};

interface Call {
  readonly kind: Kind;
  request?: ClientRequest;
  arrivals: number;
  accepted: number;
}

export class Traffic {
  readonly agent = keepAliveAgent();
  /** By id. The run's length bounds it. */
  readonly #calls = new Map<string, Call>();
  readonly #ledger: Ledger;
  #flapping = false;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** Stored calls that the receiver has not yet accepted. */
  get undelivered(): number {
    return [...this.#calls.values()].filter(({ kind, accepted }) => kind === KINDS.stored && accepted === 0).length;
  }

  /** Resolves once the last call has started. */
  async run(proxyPort: number, rate: number, seconds: number): Promise<void> {
    const receive = this.#receive.bind(this);
    const [steady, crashing] = [await startScriptedReceiver(receive), await startScriptedReceiver(receive)];
    await Promise.all([
      this.#outages(crashing, seconds),
      pace(rate, seconds, (index) => {
        const name = DECK[Math.floor(draw(index) * DECK.length)] as string;
        const kind = KINDS[name];
        const { port } = kind.host === HOSTS.crashing ? crashing : steady;
        this.#calls.set(`call-${index}`, { kind, arrivals: 0, accepted: 0 });
        for (let copy = kind.twice ? 2 : 1; copy > 0; copy--) void this.#send(name, index, proxyPort, port);
      }),
    ]);
  }

  async #outages(crashing: ScriptedReceiver, seconds: number): Promise<void> {
    const begin = performance.now();
    const until = (second: number): Promise<void> => sleep(Math.max(0, begin + second * 1000 - performance.now()));
    for (let at = 1; at + OUTAGE_SECONDS < seconds; at += CYCLE_SECONDS) {
      await until(at);
      this.#flapping = true;
      crashing.stop();
      await until(at + OUTAGE_SECONDS);
      this.#flapping = false;
      await crashing.start();
    }
  }

  async #send(name: string, index: number, proxyPort: number, port: number): Promise<void> {
    const [id, ledger] = [`call-${index}`, this.#ledger];
    const call = this.#calls.get(id) as Call;
    const { host = HOSTS.steady, paths, twice, body = BODY, send, ends } = call.kind;
    const key = twice && { 'Idempotency-Key': id };
    const headers = { Host: `${host}:${port}`, 'X-Retry-Id': id, ...key, ...call.kind.headers };
    let aborted = false;
    ledger.sent++;
    const reply = await post(this.agent, proxyPort, `/hook/${paths ? index % paths : index}`, headers, (request) => {
      // Tells the app's own hang-up from a connection that Postern dropped.
      const destroy = request.destroy.bind(request);
      request.destroy = () => {
        aborted = true;
        return destroy();
      };
      call.request = request;
      if (send) send(request);
      else request.end(body);
    });
    call.request = undefined;

    const end = aborted ? 'aborted' : (errorCode(reply) ?? reply.status);
    const problem = ends.includes(end) ? !aborted && mismatch(reply, id, call) : `ended in ${end}: ${reply.text}`;
    if (problem) ledger.fault(`${id} (${name}) ${problem}`);
    if (reply.ms > LATE_MS) ledger.fault(`${id} (${name}) was answered only after ${Math.round(reply.ms)} ms`);
    ledger.calls.add(name);
    ledger.attempts.add(host, Number(reply.headers['x-retry-attempts'] ?? 0));
    // Once a response has begun, the call counts by its status, whether or not the app reads the rest.
    const outcome = call.accepted > 0 && aborted ? 'delivered' : (OUTCOMES[end] ?? 'exhausted');
    ledger.outcomes.add(reply.headers['idempotent-replayed'] ? 'deduplicated' : outcome);
  }

  #receive(request: IncomingMessage, response: ServerResponse, bytes: number): void {
    const [id, ledger] = [String(request.headers['x-retry-id']), this.#ledger];
    const call = this.#calls.get(id);
    if (!call) {
      ledger.fault(`the receiver got ${id}, which the app never sent`);
      response.destroy();
      return;
    }
    const { host = HOSTS.steady, steps = [200], body = BODY } = call.kind;
    const scripted = steps[Math.min(call.arrivals, steps.length - 1)] as Step;
    const step = host === HOSTS.flapping && this.#flapping ? 503 : scripted;
    if (bytes !== body.length) ledger.fault(`${id} arrived with ${bytes} of ${body.length} bytes`);
    if (call.arrivals++ > 0) ledger.repeats.add(host);
    if ((step === 200 || step === 'stall') && call.accepted++ > 0) ledger.fault(`${id} was delivered twice`);
    ledger.requests.add(`${host} ${typeof step === 'number' ? `${Math.floor(step / 100)}xx` : RESULTS[step]}`);

    if (typeof step === 'number') response.writeHead(step).end(id);
    else if (step === 'throttle') response.writeHead(429, { 'Retry-After': '1' }).end(id);
    else if (step === 'stall') response.write(id);
    else if (step === 'reset') response.destroy();
    else if (step === 'leave') call.request?.destroy();
  }
}

/** A second answer to one call would be read as the answer to the next on that connection, and so shows up here. */
function mismatch(reply: Reply, id: string, { accepted }: Call): string | undefined {
  const own = reply.status === 202 || errorCode(reply) !== undefined;
  if (reply.headers['x-retry-id'] !== id || !(own || reply.text === id)) return `got another's answer: ${reply.text}`;
  return reply.status === 200 && accepted === 0 ? 'got a 200 that the receiver never sent' : undefined;
}
