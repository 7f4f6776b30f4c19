import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../../support/cleanup.ts';
import { program, run } from '../../support/programs.ts';
import { ofKind, render } from './chart.ts';

const DAY = 86_400;
const SOURCE = { namespace: 'sales', job: 'sales/shop-postern' };
const pod = (name = 'a') => ({ ...SOURCE, pod: name, instance: name });

/** One sample a minute, in promtool's notation. */
function series(name, labels, values) {
  const matchers = Object.entries({ ...pod(), ...labels }).map(([key, value]) => `${key}="${value}"`);
  return { series: `postern_${name}{${matchers}}`, values };
}
const billing = { destination: 'billing' };
const calls = (outcome, perMinute, labels = {}) =>
  series('calls_total', { ...billing, outcome, ...labels }, `0+${perMinute}x60`);
const retries = (perMinute) => [
  series('attempts_total', billing, '0+100x60'),
  series('retries_total', billing, `0+${perMinute}x60`),
];
const expiry = (kind, days) =>
  series('certificate_expiry_timestamp_seconds', { kind, name: 'partner' }, `${days * DAY + 3600}x60`);
const reloads = (values) => [series('config_last_reload_successful', {}, values)];
const refusals = (values) => [series('intercept_refusals_total', { ...billing, host: 'a.test' }, values)];
const store = (values) => [series('store_bytes', {}, values), series('store_max_bytes', {}, '1000x60')];
const dropped = (reason, values) => series('records_dropped_total', { reason }, values);
const onEachPod = (name, labels, values) => ['a', 'b'].map((id) => series(name, { ...labels, ...pod(id) }, values));

// Each case is judged an hour in, or `at` another time. `fires` holds the series, the alert's labels and its description.
const ALERTS = {
  PosternCallsFailing: {
    fires: [
      [
        [calls('delivered', 80), calls('exhausted', 15), calls('failed', 5), calls('denied', 900)],
        { ...billing, severity: 'critical' },
        '20% of calls to destination billing fail even with retries.',
      ],
    ],
    quiet: [
      [calls('delivered', 99), calls('exhausted', 1)],
      [calls('rejected', 50), calls('denied', 50), calls('queued', 50)],
      [calls('exhausted', 0)],
      [calls('exhausted', 50, { job: 'sales/other' })],
    ],
  },
  PosternRetryRateHigh: {
    fires: [[retries(40), billing, '40% of attempts at destination billing are retries.']],
    quiet: [retries(10)],
  },
  PosternBreakerOpen: {
    fires: [
      [
        [series('breakers_open', {}, '0x30 2x29')],
        {},
        "Open breakers: 2. The dashboard's failed attempts by host show which receivers.",
      ],
    ],
    quiet: [[series('breakers_open', {}, '0x55 1x4')]],
  },
  PosternCertificateExpiring: {
    fires: [
      [[expiry('client', 5)], { kind: 'client', name: 'partner' }, 'Days left for client certificate partner: 5.'],
      [[expiry('trust', -2)], { kind: 'trust', name: 'partner' }, 'Days left for trust certificate partner: -2.'],
    ],
    quiet: [[expiry('client', 15)], [expiry('receiver', 5)]],
  },
  PosternReloadFailing: {
    fires: [
      [reloads('1x10 0x49'), pod(), 'a has refused it, or needs replacing to apply all of it. Its log says which.'],
    ],
    quiet: [reloads('1x60'), reloads('1x10 0x19 1x29'), reloads('1x10 0x10 stale')],
  },
  PosternBacklogOld: {
    fires: [
      [
        onEachPod('oldest_pending_delivery_age_seconds', {}, '3600+60x60'),
        {},
        'The oldest pending delivery has waited 2h 0m 0s.',
      ],
    ],
    quiet: [onEachPod('oldest_pending_delivery_age_seconds', {}, '3000x60')],
  },
  PosternDeadLetters: {
    fires: [
      [
        onEachPod('deliveries', { status: 'dead' }, '0x40 3x19'),
        {},
        'Dead letters: 3. Replay or discard them with `postern deliveries`.',
      ],
    ],
    quiet: [
      [series('deliveries', { status: 'dead' }, '3x40 0x19'), series('deliveries', { status: 'pending' }, '9x60')],
    ],
  },
  PosternPacedLong: {
    fires: [
      [
        onEachPod('endpoints_paced', {}, '0x20 2x15 0 2x23'),
        {},
        'Paced endpoints: 2. `postern stat` shows which hosts.',
      ],
    ],
    quiet: [[series('endpoints_paced', {}, '0x40 1x19')], [series('endpoints_paced', {}, '1x50 0x9')]],
  },
  PosternInterceptRefused: {
    fires: ['_x55 1x5', '4x50 5x9'].map((values) => [
      refusals(values),
      { host: 'a.test' },
      'Make the app trust the interception CA, or set tls.intercept: false for a.test.',
    ]),
    quiet: [refusals('7x60'), refusals('_x20 1x40')],
  },
  PosternStoreLarge: {
    fires: [[store('700x60'), pod(), 'The store of a takes 70% of store.maxSize.']],
    quiet: [store('500x60'), store('500x55 700x4'), [series('store_bytes', {}, '700x60')]],
  },
  PosternFleetLost: {
    fires: [
      [
        [series('fleet_members', {}, '3x50 0x9'), series('fleet_members', pod('b'), '3x50 2x9')],
        pod(),
        "a can't reach PostgreSQL, so it holds back calls under a rateLimit with scope: fleet.",
      ],
    ],
    quiet: [[series('fleet_members', {}, '1x60')], [series('fleet_members', {}, '3x59 0')]],
  },
  PosternPausedLong: {
    at: '5h',
    fires: [
      [
        // A pod that has just started knows of none for a moment.
        onEachPod('pauses', { kind: 'paused' }, '0x30 2x100 0 2x170'),
        {},
        'Pauses in force: 2. `postern pauses` says by whom and why, and `postern resume` lifts one.',
      ],
    ],
    quiet: [
      [series('pauses', { kind: 'disabled' }, '9x300')],
      [series('pauses', { kind: 'paused' }, '0x100 1x200')],
      [series('pauses', { kind: 'paused' }, '1x280 0x20')],
    ],
  },
  PosternNotificationsPending: {
    fires: [
      [
        onEachPod('notifications_pending', {}, '0x30 7x29'),
        {},
        'Events waiting: 7. The log says why notify.url fails.',
      ],
    ],
    quiet: ['0x50 7x9', '7x55 0x4', '3 9 0 4 '.repeat(16).trim()].map((values) => [
      series('notifications_pending', {}, values),
    ]),
  },
  PosternRecordsDropped: {
    fires: [
      [
        [dropped('store_full', '0x50 1x9'), dropped('busy', '0x60')],
        { reason: 'store_full' },
        "The reason is store_full. The calls were not affected, but can't be searched for or replayed.",
      ],
    ],
    quiet: [[dropped('busy', '0x60')], [dropped('busy', '0x20 9x39')], [dropped('busy', '9x50 0x9')]],
  },
};

async function rulesFor(prometheusRule = {}, podMonitor = { enabled: true }) {
  const manifests = await render({ monitoring: { podMonitor, prometheusRule: { enabled: true, ...prometheusRule } } });
  return ofKind(manifests, 'PrometheusRule').spec.groups[0].rules;
}

test('every alert has cases', async () => {
  expect((await rulesFor()).map(({ alert }) => alert).sort()).toEqual(Object.keys(ALERTS).sort());
});

test.each(Object.keys(ALERTS))('%s fires when it should, and only then', async (alertname) => {
  const rule = (await rulesFor()).find(({ alert }) => alert === alertname);
  const check = (input_series, exp_alerts) => ({
    interval: '1m',
    input_series,
    alert_rule_test: [{ eval_time: ALERTS[alertname].at ?? '1h', alertname, exp_alerts }],
  });
  const tests = [
    ...ALERTS[alertname].fires.map(([input, labels, description]) =>
      check(input, [
        {
          exp_labels: { ...SOURCE, severity: 'warning', ...labels },
          exp_annotations: { summary: rule.annotations.summary, description },
        },
      ]),
    ),
    ...ALERTS[alertname].quiet.map((input) => check(input, [])),
  ];
  const cwd = tempDir();
  writeFileSync(join(cwd, 'rules.json'), JSON.stringify({ groups: [{ name: 'postern', rules: [rule] }] }));
  writeFileSync(join(cwd, 'tests.json'), JSON.stringify({ rule_files: ['rules.json'], tests }));
  expect(await run(program('promtool'), ['test', 'rules', 'tests.json'], { cwd })).toContain('SUCCESS');
});

test('alerts can be tuned, scoped and turned off', async () => {
  const alerts = {
    backlogOld: { seconds: 2_000_000, for: '1h', severity: 'page' },
    deadLetters: { enabled: false },
    pacedLong: { enabled: false },
  };
  const rules = await rulesFor({ alerts, selector: 'team="sales"' });
  expect(rules.map(({ alert }) => alert)).not.toContain('PosternDeadLetters');
  expect(rules.map(({ alert }) => alert)).not.toContain('PosternPacedLong');
  expect(rules.find(({ alert }) => alert === 'PosternBacklogOld')).toMatchObject({
    expr: expect.stringContaining('{team="sales"}) > 2000000'),
    for: '1h',
    labels: { severity: 'page' },
  });
  for (const { expr } of await rulesFor({}, { enabled: false })) expect(expr).toContain('{namespace="sales"');
});
