import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pino } from 'pino';
import { type Clock, systemClock } from '../../src/base/clock.ts';
import { Service } from '../../src/cli/service.ts';
import { loadConfig } from '../../src/config/load.ts';
import { Log } from '../../src/telemetry/log/log.ts';
import { onCleanup } from './cleanup.ts';
import { type CallOptions, parseMetrics, request } from './client.ts';
import { FakeClock } from './fake-clock.ts';
import { prepare } from './postern.ts';

/** The real proxy on real sockets, but on a clock that moves only when the test says, or to skip a call's waits. */
export async function startOnFakeClock(config = {}, { random = () => 0.5, files = {} } = {}) {
  const clock = Object.assign(new FakeClock(), { soon: process.nextTick, epoch: Math.floor(Date.now() / 1000) * 1000 });
  const { dir, env } = await prepare(config, { files });
  const logs = [];
  const log = pino({}, { write: (line) => logs.push(JSON.parse(line)) });
  const service = new Service(await loadConfig(join(dir, 'postern.yaml'), env, clock), log, clock, () => random());
  const { proxy, metrics, admin } = await service.start();

  async function stepping<T>(work: Promise<T>, when: () => boolean) {
    let done = false;
    const result = work.finally(() => {
      done = true;
    });
    while (!done) {
      if (when()) clock.step();
      await nextTurn();
    }
    return result;
  }
  onCleanup(() => stepping(service.stop(), () => true));

  const send = (target: string, options?: CallOptions) => request(proxy.port, target, options);
  return {
    clock,
    logs,
    service,
    port: proxy.port,
    metricsPort: metrics.port,
    adminPort: admin?.port,
    waiting: () => service.telemetry.stats.waiting,
    /** Leaves the clock alone. */
    send,
    /** For one call at a time: jumps over each of its waits. */
    call: (target: string, options?: CallOptions) =>
      stepping(send(target, options), () => service.telemetry.stats.waiting > 0),
    metrics: async () => parseMetrics((await request(metrics.port, '/metrics', { method: 'GET' })).text),
  };
}

const DAY = 86_400_000;

/** Real time, which can be made to leap past any deadline, and then to end as a process's does. */
function endingClock() {
  let [leapt, ended] = [0, false];
  const clock: Clock = {
    ...systemClock,
    now: () => systemClock.now() + leapt,
    after: (ms, action) => systemClock.after(ms, () => ended || action()),
  };
  async function end(stop: () => Promise<void>) {
    const stopping = stop();
    leapt = DAY;
    await stopping;
    ended = true;
  }
  return { clock, end };
}

/**
 * The real proxy on real sockets and in real time, for much less than `startPostern` costs. Use that one to test
 * signals, reloads, exit codes, kills, or what Node reads from its environment.
 */
export async function startInProcess(config = {}, options = {}) {
  const { dir, env } = await prepare(config, options);
  const { clock, end } = endingClock();
  const [logs, output] = [[], new PassThrough()];
  createInterface({ input: output }).on('line', (line) => logs.push(JSON.parse(line)));
  const loaded = await loadConfig(join(dir, 'postern.yaml'), env, clock);
  const log = new Log(output, env);
  log.apply(loaded.log);
  // A real process would have `dir` for its working directory.
  const url = loaded.store.url.replace(/^sqlite:(?=\.\/)/, `sqlite:${dir}/`);
  const service = new Service({ ...loaded, store: { ...loaded.store, url } }, log, clock, Math.random);
  let stopping: Promise<void> | undefined;
  const stop = () => {
    stopping ??= service.stop().then(() => log.drain());
    return stopping;
  };
  onCleanup(() => end(stop));
  const { proxy, metrics, admin } = await service.start();
  await log.drain();
  return {
    dir,
    env,
    logs,
    stop,
    port: proxy.port,
    metricsPort: metrics.port,
    adminPort: admin?.port,
    call: (target: string, callOptions?: CallOptions) => request(proxy.port, target, callOptions),
    metrics: async () => parseMetrics((await request(metrics.port, '/metrics', { method: 'GET' })).text),
  };
}
