import type { Server as HttpServer } from 'node:http';
import type { Server } from 'node:net';
import type { Clock, Random, Timer } from '../base/clock.ts';
import type { Logger } from '../base/logger.ts';
import { formatProblem } from '../config/document/problems.ts';
import type { Config } from '../config/load.ts';
import type { ListenAddress } from '../config/schema/schema.ts';
import { mayHoldWork, type StoreLogin, sqlitePath, storeBytes, storePlace } from '../config/schema/store-settings.ts';
import { Budget } from '../gate/budget.ts';
import { Bookings } from '../gate/fleet-bucket.ts';
import { Gate } from '../gate/gate.ts';
import { InFlight } from '../inbound/in-flight.ts';
import { createProxyServer } from '../inbound/server.ts';
import { Dialer } from '../outbound/dial/dialer.ts';
import { Pools } from '../outbound/pool/pools.ts';
import { Tokens } from '../pipeline/credentials/tokens.ts';
import type { Dependencies } from '../pipeline/dependencies.ts';
import type { Generation } from '../pipeline/generation.ts';
import { Pauses } from '../pipeline/pauses/pauses.ts';
import { Pipeline } from '../pipeline/pipeline.ts';
import type { createQueue, Fleet } from '../queue/queue.ts';
import type { Live, ProcessView } from '../telemetry/live/live.ts';
import { createMetricsServer } from '../telemetry/metrics/server.ts';
import { watchHandovers, watchSends } from '../telemetry/queue-hooks.ts';
import { type Hosts, hostsOf } from '../telemetry/stats/hosts.ts';
import { Telemetry } from '../telemetry/telemetry.ts';
import { Tracer } from '../telemetry/tracing/tracer.ts';
import { listen } from './listen.ts';

type OpenQueue = ReturnType<typeof createQueue>;
export type Addresses = Partial<Record<'proxy' | 'metrics' | 'admin', ListenAddress>>;

const EXPIRY_CHECK_MS = 3_600_000;
const STORE_CHECK_MS = 500;

/** The running proxy: every part, and how they are joined. */
export class Service {
  readonly telemetry: Telemetry;
  /** The config it started with, which listeners and the store keep to. */
  readonly first: Config;
  readonly #log: Logger;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #listeners: ListenAddress[] = [];
  readonly #servers: Server[] = [];
  readonly #connections: Pick<HttpServer, 'closeAllConnections'>[] = [];
  readonly #budget = new Budget();
  readonly #inFlight = new InFlight();
  readonly #tracer: Tracer;
  readonly #gate: Gate;
  readonly #pauses: Pauses;
  readonly #dependencies: Dependencies;
  readonly #pipeline: Pipeline;
  #generation: Generation;
  /** The latest that was meant for the store in use. */
  #login: StoreLogin;
  #opening: Promise<OpenQueue> | undefined;
  #queue: OpenQueue | undefined;
  /** Only with an admin listener. */
  #live: Live | undefined;
  #expiryTimer: Timer | undefined;
  #storeTimer: NodeJS.Timeout | undefined;
  #ready = false;
  /** During a shutdown: the last moment at which a stored call's attempt may start. */
  #lastStartAt: number | undefined;

  constructor(config: Config, log: Logger, clock: Clock, random: Random) {
    this.first = config;
    this.#login = config.store;
    this.#log = log;
    this.#clock = clock;
    this.#random = random;
    this.telemetry = new Telemetry(log, clock);
    this.telemetry.stats.maxStoreBytes = config.store.maxSize;
    this.#tracer = new Tracer(this.telemetry.subscribers, log, clock);
    this.#pauses = new Pauses(clock);
    this.#gate = new Gate(clock, random);
    if (sqlitePath(config.store.url) === undefined)
      this.#gate.bookings = new Bookings(clock, async (wants) =>
        ((await this.#openQueue()).fleet as Fleet).book(wants),
      );
    this.#dependencies = {
      clock,
      random,
      gate: this.#gate,
      tokens: new Tokens(clock),
      pauses: this.#pauses,
      observer: this.telemetry,
      delivered: ({ route, path, stored }) => {
        this.#queue?.delivered(route.origin, path);
        if (!stored && route.policy.delivery.disable?.failingFor) this.#queue?.succeeded(route.origin, path);
      },
    };
    this.#pipeline = new Pipeline(this.#dependencies, () => this.#openQueue());
    this.#generation = this.#adopt(config);
  }

  async start(): Promise<Addresses> {
    const { proxy, capture, metrics, admin, store } = this.first;
    const { telemetry } = this;
    const pauses = this.#pauses;
    const current = (): Generation => this.#generation;
    const addresses: Addresses = {};
    const bind = async (
      name: string,
      server: Server,
      address: ListenAddress,
      setting: string,
    ): Promise<ListenAddress> => {
      const bound = await listen(server, address, setting);
      this.#servers.push(server);
      this.#listeners.push(bound);
      server.on('error', (error) =>
        this.#log.error({ listener: name }, `could not accept a connection: ${error.message}`),
      );
      return bound;
    };
    const open = async (name: keyof Addresses, server: HttpServer, address: ListenAddress): Promise<void> => {
      this.#connections.push(server);
      addresses[name] = await bind(name, server, address, `${name}.listen`);
    };

    const sources = {
      callsInFlight: () => this.#budget.total.calls,
      bufferedBytes: () => this.#budget.total.bytes,
      breakersOpen: () => this.#gate.count('held'),
      endpointsPaced: () => this.#gate.count('paced'),
      expiries: () => [...current().config.expiries, ...telemetry.receiverExpiries.values()],
      queue: () => this.#queue?.gauges(),
      fleetMembers: () => (this.#gate.bookings ? (this.#queue?.fleet?.heartbeat.members ?? 0) : 1),
      pauses: () => pauses.counts(),
      notificationsPending: () => this.#queue?.notificationsPending(),
      storeBytes: () => storeBytes(store),
      hosts: () => this.#hosts(),
    };
    const inbound = {
      current,
      pipeline: this.#pipeline,
      tokens: this.#dependencies.tokens,
      pauses,
      budget: this.#budget,
      inFlight: this.#inFlight,
      clock: this.#clock,
      observer: telemetry,
    };
    await this.#tracer.ready;
    const capturing = capture.ports.length > 0 ? await import('./serve-capture.ts') : undefined;
    capturing?.checkGroup(capture);
    const front = createProxyServer(inbound);
    const hasStore = mayHoldWork(store);
    let opened = (): void => {};
    if (hasStore) {
      // Calls can come before the queue is open, and it is the queue that reads the pauses.
      const reading = new Promise<void>((resolve) => {
        opened = resolve;
      }).then(() => pauses.catchUp?.());
      pauses.catchUp = () => reading;
    }
    await open('proxy', front.server, proxy.listen);
    if (capturing) this.#connections.push(await capturing.listenForCaptured(capture, inbound, front, bind, this.#log));
    await open(
      'metrics',
      createMetricsServer(telemetry.stats, sources, () => this.#ready),
      metrics.listen,
    );
    if (admin.tokens.length > 0) await open('admin', await this.#createAdmin(), admin.listen);
    if (hasStore) await this.#openQueue().then(opened);
    else this.#awaitStore();
    this.#ready = true;
    return addresses;
  }

  /** New calls get the new config, with connections and TLS sessions of its own. */
  apply(config: Config): void {
    const old = this.#generation;
    this.#generation = this.#adopt(config);
    old.pools.retire();
    this.#queue?.reloaded();
    const tokens = config.admin.tokens.map(({ token }) => token);
    this.#live?.endTaps('token_changed', tokens);
    if (storePlace(config.store.url) === storePlace(this.first.store.url)) this.#login = config.store;
  }

  async stop(): Promise<void> {
    const { shutdown, defaults, destinations } = this.#generation.config;
    const { quiet, timeout, drain } = shutdown;
    const deadline = this.#clock.now() + timeout;
    // An attempt that is cut short is made again later, so none starts without the time to finish.
    const longest = destinations.reduce(
      (ms, { policy }) => Math.max(ms, policy.timeouts.attempt),
      defaults.timeouts.attempt,
    );
    this.#lastStartAt = drain ? deadline - Math.min(longest, timeout / 2) : 0;
    this.#queue?.close(this.#lastStartAt - this.#clock.now());
    this.#ready = false;
    await this.#inFlight.drain(quiet, timeout, this.#clock);
    clearInterval(this.#storeTimer);
    for (const server of this.#servers) server.close();
    await this.#opening?.catch(() => {});
    await this.#queue?.stop(Math.max(0, deadline - this.#clock.now()));
    this.#live?.endTaps('shutdown');
    for (const server of this.#connections) server.closeAllConnections();
    this.#generation.pools.retire();
    this.#clock.cancel(this.#expiryTimer);
    await this.#tracer.stop();
  }

  /** `postern pause` makes the SQLite file if there is none. Files keep real time, whatever the clock. */
  #awaitStore(): void {
    this.#storeTimer = setInterval(() => {
      if (this.#queue) clearInterval(this.#storeTimer);
      else if (mayHoldWork(this.first.store)) this.#openQueue().catch(() => {});
    }, STORE_CHECK_MS).unref();
  }

  #hosts(): Hosts {
    return hostsOf(this.telemetry.stats, this.#gate.troubledHosts(), this.#clock.wall(), this.#pauses.wide());
  }

  async #createAdmin(): Promise<HttpServer> {
    const { createAdminServer } = await import('../admin/server.ts');
    const { Live } = await import('../telemetry/live/live.ts');
    const { trafficOf } = await import('../telemetry/live/overview.ts');
    const { hostname } = await import('node:os');
    const { store } = this.first;
    const view = (): ProcessView => ({
      ...trafficOf(this.telemetry.stats, this.#hosts()),
      hostname: hostname(),
      store: sqlitePath(store.url) === undefined ? 'shared' : mayHoldWork(store) ? 'local' : 'none',
    });
    this.#live = new Live(view, this.#clock);
    this.telemetry.subscribers.add(this.#live);
    const openQueue = (): Promise<OpenQueue> => this.#openQueue();
    return createAdminServer({
      queue: {
        get records() {
          return openQueue().then(({ records }) => records);
        },
      },
      live: this.#live,
      routing: () => this.#generation.config,
      tokens: () => this.#generation.config.admin.tokens,
      log: this.#log,
    });
  }

  #adopt(config: Config): Generation {
    const { stats } = this.telemetry;
    for (const warning of config.warnings) this.#log.warn(formatProblem(warning));
    for (const note of config.notes) this.#log.info(`note: ${formatProblem(note)}`);
    stats.maxHosts = config.metrics.maxHosts;
    stats.keepOnly(new Set(['default', ...config.destinations.map(({ policy }) => policy.name)]));
    this.#watchExpiries(config);
    this.#tracer.apply(config.tracing);
    const dialer = new Dialer(config, this.#listeners, this.#clock, this.telemetry);
    return { config, pools: new Pools(dialer, this.#clock, this.first.limits.maxHeaders) };
  }

  #watchExpiries(config: Config): void {
    this.#clock.cancel(this.#expiryTimer);
    this.#expiryTimer = this.#clock.after(EXPIRY_CHECK_MS, () => {
      for (const expiry of config.expiries) this.telemetry.checkExpiry(expiry);
      this.#watchExpiries(config);
    });
  }

  #openQueue(): Promise<OpenQueue> {
    // What kept it from loading, such as a shortage of descriptors, may have passed by the next call.
    this.#opening ??= this.#createQueue().catch((error) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  async #createQueue(): Promise<OpenQueue> {
    const { createQueue } = await import('../queue/queue.ts');
    const { createSender } = await import('../queue/sender.ts');
    const { send, settled } = watchSends(this.#pipeline.send, this.telemetry);
    const sender = { ...createSender(() => this.#generation, send, this.#dependencies), settled };
    const queue = createQueue({
      settings: this.first.store,
      login: () => this.#login,
      sender,
      pauses: this.#pauses,
      exchange: this.#dependencies.gate.fleet,
      notify: { config: () => this.#generation.config, listeners: this.#listeners },
      clock: this.#clock,
      random: this.#random,
      log: this.#log,
    });
    this.#queue = { ...queue, accept: watchHandovers(queue.accept, this.telemetry) };
    if (this.#lastStartAt !== undefined) this.#queue.close(this.#lastStartAt - this.#clock.now());
    return this.#queue;
  }
}
