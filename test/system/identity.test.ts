import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { systemClock } from '../../src/base/clock.ts';
import { generateCa, loadCa } from '../../src/tls/ca.ts';
import { readIdentity } from '../../src/tls/identity.ts';
import { createCa, createLeaf } from '../support/certs.ts';
import { tempDir } from '../support/cleanup.ts';
import { handshake } from '../support/handshake.ts';
import { startNginx } from '../support/nginx.ts';
import { runPostern, startPostern, writeFiles } from '../support/postern.ts';
import { program, run } from '../support/programs.ts';
import { IDENTITIES, PASSPHRASE_FILES, REFUSED, SECRET, TRUST, writeMatrix } from './stores/matrix.ts';

const dir = tempDir();
const fileAt = (name) => name && { path: name, bytes: readFileSync(join(dir, name)) };
const read = ({ cert, key, passphrase }) => readIdentity(fileAt(cert), fileAt(key), passphrase);

/** Runs an openssl command line, none of whose arguments holds a space. */
function tool(line) {
  const [name, ...args] = line.split(' ');
  return run(program(name), args, { cwd: dir });
}

const isReload = ({ msg }) => /reload/.test(msg);
/** Spelt out, since not every OpenSSL asks for Ed448 by itself. */
const CLIENT_SCHEMES = 'ed448:ed25519:ECDSA+SHA256:ECDSA+SHA384:ECDSA+SHA512:rsa_pss_pss_sha256:rsa_pss_rsae_sha256';
const plainClient = { cert: 'ec-chain.p7b', key: 'ec.key' };
const defaults = { tls: { trustPolicy: 'CERTLIST', trustCerts: ['server-ca.crt'] } };
const destination = (name, tls) => ({ name, hosts: ['hooks.test'], pathPrefix: `/${name}/`, tls });
let nginx: Awaited<ReturnType<typeof startNginx>>;

async function callThrough(postern, name) {
  const { status, text } = await postern.call(nginx.url(`/${name}/`));
  return `${status} ${text}`;
}

beforeAll(async () => {
  const [root, serverCa] = [await createCa(), await createCa({ keyType: 'rsa' })];
  const issuer = await createCa({ issuer: root });
  writeFiles(dir, {
    'issuer.crt': issuer.cert,
    'issuer.key': issuer.key,
    // Out of order, as they often are.
    'issuers.crt': root.cert + issuer.cert,
    'server-ca.crt': serverCa.cert,
    ...PASSPHRASE_FILES,
  });
  await writeMatrix(dir);
  // nginx knows only the root, so the intermediate must come from the identity's own chain.
  nginx = await startNginx(
    `ssl_verify_client on; ssl_verify_depth 2; ssl_client_certificate clients.pem; return 200 $ssl_client_s_dn;
     ssl_conf_command ClientSignatureAlgorithms ${CLIENT_SCHEMES};`,
    { identity: await createLeaf({ issuer: serverCa }), files: { 'clients.pem': root.cert } },
  );
});

describe('with a destination for each store', () => {
  let postern: Awaited<ReturnType<typeof startPostern>>;

  beforeAll(async () => {
    const destinations = [
      ...IDENTITIES.map(({ client }, i) => destination(`identity-${i}`, { client })),
      ...TRUST.map((entry, i) => destination(`trust-${i}`, { trustCerts: [entry], client: plainClient })),
      destination('stranger', { trustCerts: ['issuer.crt'], client: plainClient }),
    ];
    // Through a reload, which a test may wait for as long as it needs.
    postern = await startPostern({ defaults }, { dir });
    postern.rewrite({ defaults, destinations });
    expect(await vi.waitUntil(() => postern.logs.find(isReload), 120_000)).toMatchObject({ level: 'info' });
  });

  test.for(IDENTITIES.map((row, i) => [row.file, row.name, i]))('nginx accepts %s', async ([, name, i]) => {
    expect(await callThrough(postern, `identity-${i}`)).toBe(`200 CN=${name}`);
  });

  test.for(TRUST.map((row, i) => [row.file, i]))('nginx is trusted through %s', async ([, i]) => {
    expect(await callThrough(postern, `trust-${i}`)).toBe('200 CN=ec');
  });

  test('nginx turns away a call with no client certificate', async () => {
    expect(await callThrough(postern, 'anonymous')).toMatch(/^400 .*No required SSL certificate/s);
  });

  test('nginx is not trusted through another CA', async () => {
    expect(await callThrough(postern, 'stranger')).toMatch(/^502 .*tls_certificate_error/);
  });
});

test.each(IDENTITIES.filter(({ client }) => client.passphrase))(
  '$file names a wrong passphrase',
  async ({ file, client }) => {
    await expect(read({ ...client, passphrase: 'not-the-one' })).rejects.toThrow(
      `${file} does not open: the passphrase is wrong`,
    );
  },
);

test.each(REFUSED)('$file is refused for its cause', async ({ file, client, cause }) => {
  const { message } = await read(client).catch((error) => error);
  expect(message).toMatch(cause);
  expect(message).toContain(file);
  expect(message).not.toContain(SECRET);
});

test('a store whose MAC alone fails is not blamed on the passphrase', async () => {
  const { path, bytes } = fileAt('ec.p12');
  // Within the MAC's salt, which only the iteration count follows.
  bytes[bytes.length - 6] ^= 1;
  await expect(readIdentity({ path, bytes }, undefined, SECRET)).rejects.toThrow('fails its integrity check');
});

test('a wrong passphrase stops the start, and is not shown', async () => {
  const client = { cert: 'rsa.p12', passphrase: 'not-the-one' };
  const { code, stdout, stderr } = await runPostern(['serve'], { defaults: { tls: { client } } }, { dir });
  expect(code).toBe(2);
  expect(stderr).toContain('rsa.p12 does not open: the passphrase is wrong');
  expect(stdout + stderr).not.toContain('not-the-one');
});

test.each([
  [{ cert: 'cast.p12' }, { cert: 'new.pem' }],
  [
    { cert: 'ec.crt', key: 'bf.key' },
    { cert: 'ec.crt', key: 'new.key' },
  ],
])('the command that comes with refusing %o converts it', async (before, after) => {
  const { message } = await read({ ...before, passphrase: SECRET }).catch((error) => error);
  await tool(`${/openssl .*/.exec(message)} -passin pass:${SECRET} -passout pass:${SECRET}`);
  expect((await read({ ...after, passphrase: SECRET })).leaf.subject).toBe('CN=ec');
});

test.each(['-descert', '-legacy'])('calls go on during a reload with 200,000 iterations and %s', async (option) => {
  const export12 = 'openssl pkcs12 -export -in rsa.crt -inkey rsa.key -certfile issuer.crt -iter 200000';
  await tool(`${export12} ${option} -passout pass:${SECRET} -out slow.p12`);
  const config = (client) => ({ defaults, destinations: [destination('bank', { client })] });
  const postern = await startPostern(config(plainClient), { dir });
  const answers = [await callThrough(postern, 'bank')];
  postern.rewrite(config({ cert: 'slow.p12', passphrase: SECRET }));
  postern.child.kill('SIGHUP');
  while (!postern.logs.some(isReload)) answers.push(await callThrough(postern, 'bank'));
  // A reload that held the thread would let a few through before it, and none until it was over.
  expect(answers.length).toBeGreaterThan(20);
  expect(answers.filter((answer) => !answer.startsWith('200 '))).toEqual([]);
  expect(await callThrough(postern, 'bank')).toBe('200 CN=rsa');
});

describe("interception leaves pass OpenSSL's strict checks", () => {
  async function verifyLeaf() {
    const authority = await loadCa(fileAt('ca.crt'), fileAt('ca.key'), systemClock);
    const context = await authority.contextFor('hooks.test');
    const ca = String(new X509Certificate(fileAt('ca.crt').bytes));
    const { serverCertificate } = await handshake({ SNICallback: (_, done) => done(null, context) }, { ca });
    writeFiles(dir, { 'leaf.crt': String(serverCertificate) });
    return tool('openssl verify -x509_strict -purpose sslserver -verify_hostname hooks.test -CAfile ca.crt leaf.crt');
  }

  test("under Postern's own CA", async () => {
    const { cert, key } = await generateCa();
    writeFiles(dir, { 'ca.crt': cert, 'ca.key': key });
    expect(await verifyLeaf()).toBe('leaf.crt: OK\n');
  });

  test.each(['rsa:2048', 'ec -pkeyopt ec_paramgen_curve:P-384', 'ec -pkeyopt ec_paramgen_curve:P-521', 'ed25519'])(
    'under a CA from openssl with the key %s',
    async (key) => {
      await tool(
        `openssl req -x509 -newkey ${key} -nodes -keyout ca.key -out ca.crt -utf8 -multivalue-rdn ` +
          '-subj /DC=test/C=DE/O=Müller+OU=Ops/CN=Proxy/emailAddress=ops@hooks.test ' +
          '-addext keyUsage=critical,keyCertSign -addext subjectKeyIdentifier=0102030405 ' +
          '-addext authorityKeyIdentifier=none',
      );
      expect(await verifyLeaf()).toBe('leaf.crt: OK\n');
    },
  );
});
