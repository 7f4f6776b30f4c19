// One call to a flaky receiver, as the app, the receiver and Prometheus see it.
import type { Received } from '../../test/support/receiver.ts';
import { until } from '../../test/support/until.ts';
import { heading, line, paint, table, titles } from './print.ts';
import { HOSTS, type Stage } from './stage.ts';

const EVENT = { event: 'invoice.paid', amount: 4200 };
// The drop comes first: on a reused connection it would be redialled at once, and show no backoff.
const ANSWERS = [
  { says: 'connection dropped', step: 'reset' },
  { says: '503 Service Unavailable', step: 503 },
  { says: '200 OK', step: { status: 200, body: '{"received":true}' } },
] as const;
const METRICS = ['calls_total', 'attempts_total', 'retries_total'];

export async function showRetry({ postern, receivers, post, urlOf }: Stage): Promise<void> {
  const protocols: string[] = [];
  receivers.demo.script = ANSWERS.map(({ step }) => ({ socket }: Received) => {
    protocols.push(socket.getProtocol() ?? 'unknown');
    return step;
  });

  heading('The app posts once, in plain HTTP, with Postern as its proxy');
  line(`POST ${urlOf('demo')}`);
  line(JSON.stringify(EVENT));
  const sentAt = Date.now();
  const response = await post('demo', EVENT);
  if (response.status !== 200) throw new Error(`the call ended in ${response.status}: ${response.text}`);

  heading('The receiver sees each attempt over TLS, under one id');
  table([
    titles('#', 'After', 'Over', 'X-Retry-Id', 'Answer'),
    ...receivers.demo.requests.map(({ headers, at }, index) => [
      String(headers['x-retry-attempt']),
      `${((at - sentAt) / 1000).toFixed(2)}s`,
      protocols[index],
      paint('cyan', String(headers['x-retry-id'])),
      paint(index === ANSWERS.length - 1 ? 'green' : 'red', ANSWERS[index].says),
    ]),
  ]);

  heading('The app gets the last answer only');
  line(paint('green', `${response.status} ${response.statusText}`));
  line(`X-Retry-Id: ${paint('cyan', response.headers['x-retry-id'])}`);
  line(`X-Retry-Attempts: ${response.headers['x-retry-attempts']}`);
  line(response.text);

  // A call is counted when its response has been written, which the app may see first.
  await until(() => postern.logs.some(({ msg }) => msg === 'call'), 'the call to be logged');
  const metrics = await postern.metrics();
  heading('Prometheus can scrape all of it from /metrics');
  table(
    METRICS.flatMap((name) => metrics.select(name))
      .filter(({ value, labels }) => value > 0 && labels.destination === 'demo')
      .map(({ name, value, labels: { destination, host, ...rest } }) => {
        const labels = Object.entries(rest).map(([key, text]) => `${key}="${text}"`);
        return [`${name}{${labels.join(',')}}`, paint('bold', String(value))];
      }),
  );
  line(paint('dim', `Each also has destination="demo" and host="${HOSTS.demo}".`));
}
