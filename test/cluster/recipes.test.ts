// Each recipe's Secrets and values, from its how-to, make a pod that delivers. test/system/recipes.test.ts has the rest.
import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { parse } from 'yaml';
import { createCa, createLeaf } from '../support/certs.ts';
import { recipe } from '../support/manual.ts';
import { writeFiles } from '../support/postern.ts';
import { eventually } from './support/cluster.ts';
import type { Namespace } from './support/namespace.ts';
import { endpoint, install, RECEIVER, running, test } from './support/scenario.ts';
import { openShell } from './support/shell.ts';

/** Installs a recipe, with the cluster's receiver in place of the host that it names, and sends it a call that fails once. */
async function follow(ns: Namespace, page: string, files = {}, headers = {}) {
  const { host, setUp, values, after } = recipe(page);
  const here = (text: string) => text.replaceAll(host, RECEIVER.host);
  const shell = await openShell(ns);
  writeFiles(shell.dir, files);
  await shell.run(setUp);
  await install(ns, parse(here(values)));
  const [[pod], hook] = await Promise.all([running(ns), endpoint(503, 200)]);
  for (const command of after) await shell.run(here(command));

  const url = hook.url.replace('http://', 'http://127.0.0.1:4780/to/');
  const { status } = await pod.send(url, '{"id":"evt_1"}', { 'Idempotency-Key': 'pay_1', ...headers });
  await eventually('the call to arrive', async () => (await hook.delivered()).length > 0);
  expect((await pod.log()).match(/"level":"(warn|error)"(?!.*"retry_id").*/g)).toBeNull();
  const requests = await hook.requests();
  expect(requests).toMatchObject([503, 200].map((each) => ({ status: each, secure: true })));
  return { status, headers: requests[1].headers };
}

test("the recipe for customers' webhooks stores and signs", async ({ ns }) => {
  const signed = { 'webhook-signature': expect.stringMatching(/^v1,/) };
  const secret = { 'Postern-Signing-Secret': `whsec_${randomBytes(32).toString('base64')}` };
  expect(await follow(ns, 'send-customers-webhooks', {}, secret)).toMatchObject({ status: 202, headers: signed });
});

test('the recipe for a bank is probed, and retries under the key', async ({ ns }) => {
  const { cert, key } = await createLeaf({ issuer: await createCa(), usage: 'client' });
  const files = { 'bank-ca.pem': RECEIVER.ca, 'client.crt': cert, 'client.key': key };
  const keyed = { 'idempotency-key': 'pay_1' };
  expect(await follow(ns, 'call-a-bank', files, { 'Postern-Destination': 'bank' })).toMatchObject({
    status: 200,
    headers: keyed,
  });
});

test('the recipe for chat alerts stores', async ({ ns }) => {
  expect(await follow(ns, 'send-chat-alerts')).toMatchObject({ status: 200 });
});
