/** The app's end of the soak's calls, and the outages that they meet. */
import type { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { BODY, errorCode, keepAliveAgent, pace, post, type Reply } from '../rig/calls.ts';
import { draw } from '../rig/random.ts';
import { BATCH, BURST, HOSTS, KINDS } from './kinds.ts';
import type { Ledger } from './ledger.ts';
import type { Call, Receivers } from './receivers.ts';
import { agentFor, type Doors } from './ways.ts';
import { converse, type Ending } from './websockets.ts';

export const CYCLE_SECONDS = 10;
/** Longer than the soak's breaker.maxWait, so that some calls outlast it and some don't. */
const OUTAGE_SECONDS = 4;

/** Just past the default timeouts.total. */
const LATE_MS = 32_000;

const DECK = Object.entries(KINDS).flatMap(([name, { weight }]) => Array<string>(weight).fill(name));
const OUTCOMES: Record<string, string> = {
  200: 'delivered',
  202: 'queued',
  307: 'rejected',
  400: 'rejected',
  aborted: 'cancelled',
  tls_certificate_error: 'failed',
  http_request_denied: 'denied',
};

export class Traffic {
  readonly #direct = keepAliveAgent();
  /** By kind, for those with a way in of their own. */
  readonly #agents = new Map<string, Agent>();
  readonly #ledger: Ledger;
  readonly #receivers: Receivers;
  readonly #proxyPort: number;
  #started = 0;

  constructor(ledger: Ledger, receivers: Receivers, doors: Doors) {
    this.#ledger = ledger;
    this.#receivers = receivers;
    this.#proxyPort = doors.proxyPort;
    for (const [name, { way, host = HOSTS.steady }] of Object.entries(KINDS))
      if (way) this.#agents.set(name, agentFor(way, host, receivers.steady.port, doors));
  }

  /** Resolves once the last call has started. */
  async run(rate: number, seconds: number): Promise<void> {
    await Promise.all([
      this.#cycles(seconds),
      pace(rate, seconds, (index) => this.#start(DECK[Math.floor(draw(index) * DECK.length)] as string)),
    ]);
  }

  /** Closes the connections that were kept. Any other that is still open is left for the checks to find. */
  hangUp(): void {
    this.#direct.destroy();
    for (const [name, agent] of this.#agents) if (KINDS[name].way?.keep) agent.destroy();
  }

  async #cycles(seconds: number): Promise<void> {
    const [begin, receivers] = [performance.now(), this.#receivers];
    const until = (second: number): Promise<void> => sleep(Math.max(0, begin + second * 1000 - performance.now()));
    for (let at = 1; at + OUTAGE_SECONDS < seconds; at += CYCLE_SECONDS) {
      await until(at);
      receivers.flapping = true;
      receivers.crashing.stop();
      for (let call = 0; call < BURST.calls; call++)
        await until(at + (call * BURST.gapMs) / 1000).then(() => this.#start('paced'));
      await until(at + OUTAGE_SECONDS);
      receivers.flapping = false;
      await receivers.crashing.start();
    }
  }

  #start(name: string): void {
    const [index, kind] = [this.#started++, KINDS[name]];
    const call: Call = { kind, arrivals: 0, accepted: 0 };
    this.#receivers.calls.set(`call-${index}`, call);
    for (let copy = kind.twice ? 2 : 1; copy > 0; copy--) {
      this.#ledger.sent++;
      const sending = kind.websocket ? this.#converse(index, kind.websocket) : this.#send(name, index, call);
      void sending.then((problem) => {
        if (problem) this.#ledger.fault(`call-${index} (${name}) ${problem}`);
        this.#ledger.calls.add(name);
      });
    }
  }

  async #converse(index: number, ending: Ending): Promise<string | undefined> {
    const url = `ws://127.0.0.1:${this.#proxyPort}/to/${HOSTS.sockets}:${this.#receivers.steady.port}/${index}`;
    const problem = await converse(url, `call-${index}`, ending);
    this.#ledger.outcomes.add(ending === 'refused' ? 'rejected' : 'delivered');
    return problem;
  }

  /** Resolves with what went wrong, if anything did. */
  async #send(name: string, index: number, call: Call): Promise<string | undefined> {
    const [id, ledger] = [`call-${index}`, this.#ledger];
    const { host = HOSTS.steady, paths, twice, body = BODY, send, ends } = call.kind;
    const { port } = host === HOSTS.crashing ? this.#receivers.crashing : this.#receivers.steady;
    const key = twice && { 'Idempotency-Key': id };
    const headers = { Host: `${host}:${port}`, 'X-Retry-Id': id, 'X-Call': id, ...key, ...call.kind.headers };
    const agent = this.#agents.get(name) ?? this.#direct;
    let aborted = false;
    const reply = await post(agent, this.#proxyPort, `/hook/${paths ? index % paths : index}`, headers, (request) => {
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
    ledger.attempts.add(host, Number(reply.headers['x-retry-attempts'] ?? 0));
    if (host === HOSTS.limited && end === 200) ledger.paced++;
    // Once a response has begun, the call counts by its status, whether or not the app reads the rest.
    const outcome = call.accepted > 0 && aborted ? 'delivered' : (OUTCOMES[end] ?? 'exhausted');
    // What goes through a tunnel is no call to Postern.
    if (host !== HOSTS.opaque) ledger.outcomes.add(reply.headers['idempotent-replayed'] ? 'deduplicated' : outcome);

    if (!ends.includes(end)) return `ended in ${end}: ${reply.text}`;
    if (reply.ms > LATE_MS) return `was answered only after ${Math.round(reply.ms)} ms`;
    if (end === 0) return call.arrivals === 1 ? undefined : `broke off with ${call.arrivals} requests: ${reply.text}`;
    return aborted ? undefined : mismatch(reply, id, call);
  }
}

/** A second answer to one call would be read as the answer to the next on that connection, and so shows up here. */
function mismatch(reply: Reply, id: string, { kind, accepted }: Call): string | undefined {
  const own = reply.status === 202 || errorCode(reply) !== undefined;
  if (reply.headers['x-retry-id'] !== id || !(own || reply.text === id)) return `got another's answer: ${reply.text}`;
  if (kind !== KINDS.split)
    return reply.status === 200 && accepted === 0 ? 'got a 200 that the receiver never sent' : undefined;
  const told = reply.headers['postern-delivered-items'];
  const whole = accepted === BATCH.items.length && told === `0-${accepted - 1}`;
  return whole ? undefined : `was told of items ${told}, and the receiver took ${accepted}`;
}
