// Sends one webhook through the real proxy to a flaky TLS receiver. Everything shown is what one of the three saw.
import { stripVTControlCharacters, styleText } from 'node:util';
import { stringify } from 'yaml';
import { createCa, createLeaf } from '../test/support/certs.ts';
import { closeScope } from '../test/support/cleanup.ts';
import { startPostern } from '../test/support/postern.ts';
import { type Received, startReceiver } from '../test/support/receiver.ts';
import { until } from '../test/support/until.ts';

const HOST = 'hooks.test';
const BODY = '{"event":"invoice.paid","amount":4200}';
// The drop comes first: on a reused connection it would be redialled at once, and show no backoff.
const ANSWERS = [
  { says: 'connection dropped', step: 'reset' },
  { says: '503 Service Unavailable', step: 503 },
  { says: '200 OK', step: { status: 200, body: '{"received":true}' } },
] as const;
const METRICS = ['calls_total', 'attempts_total', 'retries_total'];

// Node 20's styleText colours a pipe too.
const coloured = process.stdout.isTTY && process.stdout.hasColors();
const paint = (style: Parameters<typeof styleText>[0], text: string): string =>
  coloured ? styleText(style, text) : text;
const heading = (text: string): void => console.log(`\n${paint('bold', text)}`);
const line = (text: string): void => console.log(`   ${text}`.trimEnd());

function table(rows: string[][]): void {
  const width = (cell: string): number => stripVTControlCharacters(cell).length;
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => width(row[column]))));
  for (const row of rows) line(row.map((cell, column) => cell + ' '.repeat(widths[column] - width(cell))).join('  '));
}

async function start() {
  const ca = await createCa({ name: 'Demo CA', days: 30 });
  const protocols: string[] = [];
  const script = ANSWERS.map(({ step }) => ({ socket }: Received) => {
    protocols.push(socket.getProtocol() ?? 'unknown');
    return step;
  });
  const receiver = await startReceiver(script, { identity: await createLeaf({ issuer: ca, names: [HOST], days: 30 }) });
  const config = {
    egress: { allowCidrs: ['127.0.0.1/32'] },
    dns: { hosts: { [HOST]: '127.0.0.1' } },
    defaults: { retry: { initialDelay: '500ms' } },
    destinations: [{ name: 'demo', hosts: [HOST], tls: { trustPolicy: 'CERTLIST', trustCerts: ['demo-ca.pem'] } }],
  };
  const postern = await startPostern(config, { files: { 'demo-ca.pem': ca.cert } });

  heading('1. A flaky receiver starts, and Postern beside it');
  table([
    ['Receiver', `https://${HOST}:${receiver.port}`, paint('dim', 'signed by a private CA, made just now')],
    ['Postern', `http://127.0.0.1:${postern.port}`, paint('dim', 'trusts that CA for that host alone:')],
  ]);
  line('');
  const destinations = stringify({ destinations: config.destinations });
  for (const text of destinations.trimEnd().split('\n')) line(`  ${paint('dim', text)}`);
  return { receiver, postern, protocols };
}

async function play(): Promise<void> {
  const { receiver, postern, protocols } = await start();
  const url = receiver.url('/webhook', HOST);

  heading('2. The app posts once, in plain HTTP, with Postern as its proxy');
  line(`POST ${url}`);
  line(BODY);
  const sentAt = Date.now();
  const response = await postern.call(url, { headers: { 'Content-Type': 'application/json' }, body: BODY });
  if (response.status !== 200) throw new Error(`the call ended in ${response.status}: ${response.text}`);

  heading('3. The receiver sees each attempt over TLS, under one id');
  table([
    ['#', 'After', 'Over', 'X-Retry-Id', 'Answer'].map((name) => paint('dim', name)),
    ...receiver.requests.map(({ headers, at }, index) => [
      String(headers['x-retry-attempt']),
      `${((at - sentAt) / 1000).toFixed(2)}s`,
      protocols[index],
      paint('cyan', String(headers['x-retry-id'])),
      paint(index === ANSWERS.length - 1 ? 'green' : 'red', ANSWERS[index].says),
    ]),
  ]);

  heading('4. The app gets the last answer only');
  line(paint('green', `${response.status} ${response.statusText}`));
  line(`X-Retry-Id: ${paint('cyan', response.headers['x-retry-id'])}`);
  line(`X-Retry-Attempts: ${response.headers['x-retry-attempts']}`);
  line(response.text);

  // A call is counted when its response has been written, which the app may see first.
  await until(() => postern.logs.some(({ msg }) => msg === 'call'), 'the call to be logged');
  const metrics = await postern.metrics();
  heading('5. Prometheus can scrape all of it from /metrics');
  table(
    METRICS.flatMap((name) => metrics.select(name))
      .filter(({ value, labels }) => value > 0 && labels.destination === 'demo')
      .map(({ name, value, labels: { destination, host, ...rest } }) => {
        const labels = Object.entries(rest).map(([key, text]) => `${key}="${text}"`);
        return [`${name}{${labels.join(',')}}`, paint('bold', String(value))];
      }),
  );
  line(paint('dim', `Each also has destination="demo" and host="${HOST}".`));
  console.log('\nNext: docs/clients.md shows how to point your own app at Postern.');
}

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => closeScope().finally(() => process.exit(1)));
try {
  await play();
} catch (error) {
  console.error(`\nThe demo failed: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
} finally {
  await closeScope();
}
