import { request } from '../../support/client.ts';
import { runCommand } from '../../support/command.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const TOKEN = 'a-token-for-the-tests-of-pauses';
export const ASYNC = { headers: { 'Postern-Delivery': 'async' } };

/** A real Postern with its admin API. */
export async function startPod(config = {}, options = {}, start = startPostern) {
  const whole = { ...config, admin: { token: TOKEN } };
  const pod = await start(whole, options);
  const api = (method, path, body?) =>
    request(pod.adminPort, path, {
      method,
      headers: { Authorization: `Bearer ${TOKEN}` },
      body: body ? JSON.stringify(body) : '',
    });
  return {
    ...pod,
    api,
    pause: async (body) => (await api('POST', '/v1/pauses', body)).json,
    resume: ({ id }) => api('DELETE', `/v1/pauses/${id}`),
    command: (...args) => runCommand(args, whole, { dir: pod.dir }),
    store: async (url, body = '', headers = {}) =>
      (await pod.call(url, { body, headers: { ...ASYNC.headers, ...headers } })).json.id,
    show: async (id) => (await api('GET', `/v1/deliveries/${id}`)).json,
    reaches: (counts) =>
      until(async () => {
        const { json } = await api('GET', '/v1/counts');
        return Object.entries(counts).every(([status, count]) => json[status] === count);
      }, JSON.stringify(counts)),
  };
}

export async function setUp(config = {}, script?, start = startInProcess) {
  const [pod, receiver] = await Promise.all([startPod(config, {}, start), startReceiver(script)]);
  return { pod, receiver, seen: () => receiver.requests.map(({ url, body }) => url + body) };
}
