import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { runCommand } from '../../support/command.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

/** Longer than the store's word lasts, so that whatever waits this long has to ask again. */
const WAIT_MS = 1300;

/** Discards that meet a delivery on its way out, with real processes and real connections. */
export function discards(createUrl: () => string | Promise<string>) {
  async function start(defaults = {}) {
    const config = {
      admin,
      store: { url: await createUrl() },
      defaults: { ...defaults, delivery: { mode: 'async', schedule: ['1h'] } },
    };
    const postern = await startInProcess(config);
    const headers = { Authorization: `Bearer ${admin.token}` };
    return {
      ...postern,
      store: async (url: string) => (await postern.call(url)).json.id,
      byApi: (id: string) => request(postern.adminPort, `/v1/deliveries/${id}`, { method: 'DELETE', headers }),
      byCommand: (...args: string[]) => runCommand(['deliveries', 'discard', ...args], config),
      delivered: (count: number) => until(async () => (await deliveries(postern, 'delivered')).length === count),
    };
  }
  const paths = ({ requests }) => requests.map(({ url }) => url);

  test.concurrent('a delivery that waits for a connection is not sent once another process has discarded it', async () => {
    const first = heldStep();
    const receiver = await startReceiver([first.step, 200]);
    const postern = await start({ maxConnections: 1 });
    await postern.store(receiver.url('/first'));
    await until(() => receiver.requests.length === 1);
    const id = await postern.store(receiver.url('/doomed'));
    await postern.store(receiver.url('/last'));
    await sleep(WAIT_MS);
    expect(await postern.byCommand(id)).toMatchObject({ code: 0, stdout: 'Discarded 1 delivery.\n', stderr: '' });
    first.release(200);
    await postern.delivered(2);
    expect(paths(receiver)).toEqual(['/first', '/last']);
  });

  test.concurrent('after a slow handshake a discarded delivery is not sent, and another is, on that connection', async () => {
    const handshakes = heldStep();
    const SNICallback = (_name, done) => handshakes.step().then(() => done(null));
    const [doomed, kept] = await Promise.all([1, 2].map(() => startReceiver([200], { tls: { SNICallback } })));
    const postern = await start();
    const id = await postern.store(doomed.url());
    await postern.store(kept.url());
    await until(() => doomed.connections + kept.connections === 2);
    await sleep(WAIT_MS);
    const { status, headers } = await postern.byApi(id);
    expect([status, headers['postern-may-have-arrived']]).toEqual([204, undefined]);
    handshakes.release(200);
    await postern.delivered(1);
    await until(() => doomed.sockets.size === 0);
    expect([doomed.requests.length, kept.requests.length, kept.connections]).toEqual([0, 1, 1]);
    expect(await deliveries(postern, 'delivered')).toMatchObject([{ attempts: 1 }]);
  });

  test.concurrent('the API and the command say when a request has left, and no redial follows it', async () => {
    const answer = heldStep();
    const receiver = await startReceiver([200, answer.step]);
    const postern = await start();
    // The next one goes on this one's connection, and would be dialled again when that is closed under it.
    await postern.store(receiver.url('/warm'));
    await postern.delivered(1);
    const ids = [];
    for (const path of ['/a', '/b', '/c']) ids.push(await postern.store(receiver.url(path)));
    await until(() => receiver.requests.length === 4);

    const { status, headers } = await postern.byApi(ids[0]);
    expect([status, headers['postern-may-have-arrived']]).toEqual([204, 'true']);
    expect(await postern.byCommand(ids[1])).toMatchObject({
      stdout: 'Discarded 1 delivery. It may have arrived.\n',
      stderr: expect.stringContaining(`${ids[1]} may have arrived`),
    });
    const { stdout } = await postern.byCommand('--status', 'pending', '--json');
    expect(JSON.parse(stdout)).toEqual({ discarded: 1, may_have_arrived: 1 });
    answer.release('reset');
    await until(() => postern.logs.filter(({ msg }) => msg.startsWith('outcome not recorded')).length === 3);
    expect(receiver.requests).toHaveLength(4);
  });
}
