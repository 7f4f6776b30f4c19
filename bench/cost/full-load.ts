/** The proxies all run at once, and take short turns under full load. */
import { captureListeners } from '../../src/config/schema/capture-ports.ts';
import { CAPTURED_ADDRESS, captureConfig, capturePorts, makeCa } from '../rig/capture.ts';
import { within } from '../rig/harness.ts';
import { cpuMeter, watchPeaks } from '../rig/processes.ts';
import { figure } from '../rig/report.ts';
import { finish } from './peers.ts';
import { startReceiver } from './receiver.ts';
import { inTurn, type Run } from './row.ts';
import { CONNECTIONS, type Load, startWrk } from './wrk.ts';

/** Short enough that all meet the machine at one speed, and that no connection is closed as idle between turns. */
const TURN_MS = 400;
/** The default of `capture.listenBase`. */
const LISTEN_BASE = 61_000;

export async function fullLoad(run: Run, title: string, load: Load, captured = false): Promise<void> {
  const { peers, results, runtime, rounds, warmup } = run;
  const ends = await inTurn(peers, async (peer) => ({ peer, receiver: await startReceiver() }));
  const ports = ends.map(({ receiver }) => receiver.port);
  if (captured) capturePorts(runtime, ports);
  const intercept = load.secure && { proxy: { intercept: makeCa(runtime) } };

  const started = await inTurn(ends, async ({ peer, receiver }) => {
    const { port } = receiver;
    // The same rules bring Envoy its calls.
    const listen = captured ? captureListeners({ ports, listenBase: LISTEN_BASE }).get(port) : undefined;
    const config = { ...(captured && captureConfig([port])), ...intercept };
    const proxy = await peer.start({ hosts: load.hosts, port, listen, terminate: load.secure }, config);
    return { peer, receiver, proxy, peaks: watchPeaks(proxy.pid), cpu: cpuMeter(proxy.pid) };
  });
  const sides = await inTurn(started, async (side) => {
    const { proxy, receiver } = side;
    const [address, port] = captured ? [CAPTURED_ADDRESS, receiver.port] : ['127.0.0.1', proxy.port];
    return { ...side, wrk: await startWrk(address, port, receiver, load), requests: 0 };
  });

  /** Out and back, so that a steady drift favours nobody. Work that a proxy puts off past its turn is still its own. */
  const round = async () => {
    for (const { wrk } of [...sides, ...sides.toReversed()]) await wrk.run(TURN_MS);
    return inTurn(sides, async (side) => {
      const before = side.requests;
      side.proxy.assertRunning();
      side.requests = (await side.receiver.counts()).requests;
      return { peer: side.peer, calls: side.requests - before, seconds: side.cpu().seconds };
    });
  };
  const warmUp = async (): Promise<void> => {
    // The first scrape under load makes Node compile its HTTP code again.
    await round().then(() => Promise.all(sides.map(({ proxy }) => proxy.scrape?.())));
    // By calls and not by time, since it is calls that V8 counts. Opening the connections belongs to it too.
    const enough = Math.max(warmup, 10 * CONNECTIONS, 3 * load.hosts.length);
    do await round();
    while (sides.some(({ requests }) => requests < enough));
  };
  await within(90 + warmup / 100, 'the warm-up', warmUp());

  const handshakes = () => inTurn(sides, async ({ receiver }) => (await receiver.counts()).connections);
  const before = await handshakes();
  const measured = await inTurn(Array.from({ length: rounds }), round);
  if (measured.flat().some(({ calls }) => calls === 0)) throw new Error('a proxy passed on no call in a whole round');
  for (const [index, count] of (await handshakes()).entries()) {
    const share = (count - before[index]) / measured.reduce((sum, each) => sum + each[index].calls, 0);
    if (share > 0.01) console.error(`  ${sides[index].peer.name} dialled for ${figure(share * 100)}% of its calls`);
  }
  await Promise.all(sides.map(({ proxy }) => proxy.scrape?.()));
  const peaks = sides.map(({ peer, peaks: read }) => ({ peer, ...read() }));
  await inTurn(sides, async ({ peer, proxy, wrk }) => finish(peer, proxy, await wrk.finish()));

  for (const each of measured) {
    results.add('cpu', title, each, ({ seconds, calls }) => (seconds / calls) * 1e6);
    results.add('rate', title, each, ({ calls }) => (calls * 1000) / (2 * TURN_MS));
  }
  results.add('peak', `${title}: resident`, peaks, (peak) => peak.resident);
  results.add('peak', `${title}: private`, peaks, (peak) => peak.private);
}
