/** Identities and trust stores as openssl and keytool write them. No argument of a command holds a space. */
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { program, run } from '../../support/programs.ts';

export const SECRET = 'open-sesame';
const KEY_SECRET = 'another-one';
const ACCENTED = 'pässwörd-€-🔑';
const LONG = 'long-'.repeat(160);

export const PASSPHRASE_FILES = {
  'crlf.txt': `${SECRET}\r\n`,
  'space.txt': `${SECRET} \n`,
  'latin1.txt': Buffer.from('pässwörd\n', 'latin1'),
  'raw.txt': Buffer.from('ff81e9207f0a80c3', 'hex'),
  'huge.txt': `${'huge-'.repeat(400)}\n`,
};

const KEY_TYPES = {
  rsa: 'rsa:2048',
  pss: 'rsa-pss -pkeyopt rsa_keygen_bits:2048',
  'pss-bound': 'rsa-pss -pkeyopt rsa_pss_keygen_md:sha256 -pkeyopt rsa_pss_keygen_mgf1_md:sha256',
  ec: 'ec -pkeyopt ec_paramgen_curve:P-256',
  p384: 'ec -pkeyopt ec_paramgen_curve:P-384',
  p521: 'ec -pkeyopt ec_paramgen_curve:P-521',
  ed25519: 'ed25519',
  ed448: 'ed448',
};
const JAVA_KEY_TYPES = ['RSA -keysize 2048', 'RSASSA-PSS -keysize 2048', 'EC', 'Ed25519', 'Ed448'];
const LEGACY = '-provider legacy -provider default';

/** The commands, in order. Those of openssl all run before those of keytool. */
const commands: string[] = [];
/** What `tls.client` is set to, and the name that the receiver should see. */
export const IDENTITIES: { file: string; client: object; name: string }[] = [];
export const TRUST: { file: string; passphrase?: string }[] = [];
export const REFUSED: { file: string; client: object; cause: RegExp }[] = [];

/** `passphrase` is null for a file that needs none. */
function store(file, command, name = 'ec', passphrase = SECRET) {
  commands.push(`${command} ${file}`);
  IDENTITIES.push({ file, name, client: { cert: file, passphrase: passphrase ?? undefined } });
}

function key(file, command, name = 'ec', passphrase = SECRET) {
  store(file, command, name, passphrase);
  Object.assign(IDENTITIES.at(-1).client, { cert: `${name}-chain.p7b`, key: file });
}

function trust(file, command, passphrase = undefined) {
  commands.push(`${command} ${file}`);
  TRUST.push({ file, passphrase });
}

function refused(file, command, cause, client = { cert: file }) {
  if (command) commands.push(`${command} ${file}`);
  REFUSED.push({ file, cause, client: { passphrase: SECRET, ...client } });
}

const p12 = (options = '', type = 'ec', pass = `pass:${SECRET}`) =>
  `openssl pkcs12 -export -in ${type}.crt -inkey ${type}.key -certfile issuers.crt -name ${type} ${options} -passout ${pass} -out`;
const pkcs8 = (options = '', type = 'ec', pass = `pass:${SECRET}`) =>
  `openssl pkcs8 -topk8 -in ${type}.key ${options} -passout ${pass} -out`;
const traditional = (options, type = 'ec', pass = `pass:${SECRET}`) =>
  `openssl pkey -traditional -in ${type}.key ${options} -passout ${pass} -out`;
const nameOf = (options) => options.replaceAll(LEGACY, '').replace(/\W+/g, '-').replace(/^-|-$/g, '');

for (const [type, algorithm] of Object.entries(KEY_TYPES)) {
  commands.push(
    `openssl req -x509 -newkey ${algorithm} -nodes -keyout ${type}.key -out ${type}.crt -subj /CN=${type} ` +
      '-CA issuer.crt -CAkey issuer.key -addext basicConstraints=CA:FALSE -addext extendedKeyUsage=clientAuth',
    `openssl crl2pkcs7 -nocrl -certfile issuers.crt -certfile ${type}.crt -out ${type}-chain.p7b`,
  );
  store(`${type}.p12`, p12('', type), type);
  store(`${type}-legacy.p12`, p12('-legacy', type), type);
  store(`${type}-dump.pem`, `openssl pkcs12 -in ${type}.p12 -passin pass:${SECRET} -passout pass:${SECRET} -out`, type);
  key(`${type}-text.key`, `openssl pkey -in ${type}.key -text -out`, type, null);
  key(`${type}-plain.der`, `openssl pkey -in ${type}.key -outform DER -out`, type, null);
  key(`${type}-pkcs8.key`, pkcs8('', type), type);
  key(`${type}-pkcs8.der`, pkcs8('-outform DER', type), type);
}

const both = (cipher) => `-keypbe ${cipher} -certpbe ${cipher}`;
for (const options of [
  '-nomac',
  '-noiter -nomaciter',
  '-descert',
  '-keyex -LMK -CSP Provider -caname one',
  '-legacy -nomac',
  ...['md5', 'sha1', 'sha224', 'sha384', 'sha512', 'sha512-256', 'sha3-256', 'sm3'].map((each) => `-macalg ${each}`),
  ...['NONE', 'aes-128-cbc', 'aes-192-cbc', 'des-ede3-cbc', 'camellia-256-cbc', 'aria-128-cbc'].map(both),
  ...['3DES', '2DES', 'RC2-128', 'RC2-64', 'RC2-40', 'RC4-128', 'RC4-40', 'DES'].map(
    (each) => `-legacy ${both(`PBE-SHA1-${each}`)}`,
  ),
  ...['PBE-MD5-DES', 'des-cbc', 'rc2-cbc'].map((each) => `-legacy ${both(each)}`),
]) {
  store(`${nameOf(options)}.p12`, p12(options));
}
store('bare.p12', p12(`-nomac ${both('NONE')}`), 'ec', null);

// From OpenSSL 3.4 on. With an older one, PBMAC1 is left to test/tls/identity.test.ts.
if (
  execFileSync(program('openssl'), ['version'])
    .toString()
    .match(/^OpenSSL (3\.([4-9]|\d\d)|[4-9])/)
) {
  store('pbmac1.p12', p12('-pbmac1_pbkdf2'));
  store(
    'pbmac1-sha512.p12',
    p12('-pbmac1_pbkdf2 -pbmac1_pbkdf2_md sha384 -macalg sha512', 'ec', `pass:${ACCENTED}`),
    'ec',
    ACCENTED,
  );
}

for (const options of [
  '-scrypt',
  '-noiter',
  '-v2 des3 -v2prf hmacWithSHA1',
  '-v2 aes128 -v2prf hmacWithSHA512',
  '-v2 camellia128 -v2prf hmacWithMD5',
  '-v2 aes-256-ofb',
  '-v1 PBE-SHA1-3DES',
  ...['-v1 PBE-MD5-DES', '-v1 PBE-MD5-RC2-64', '-v2 rc2-40-cbc'].map((each) => `${each} ${LEGACY}`),
]) {
  key(`${nameOf(options)}.key`, pkcs8(options));
}
for (const cipher of ['-aes128', '-aes256', '-des3', '-camellia192', '-aria256', '-aes-128-cfb', `-des ${LEGACY}`]) {
  for (const type of ['rsa', 'ec']) key(`${type}-${nameOf(cipher)}.key`, traditional(cipher, type), type);
}

for (const [name, pass, passphrase] of [
  ['empty', 'pass:', ''],
  ['accented', `pass:${ACCENTED}`, ACCENTED],
  ['long', `pass:${LONG}`, LONG],
  ...Object.keys(PASSPHRASE_FILES).map((file) => [nameOf(file), `file:${file}`, { file }]),
]) {
  store(`${name}.p12`, p12('', 'ec', pass), 'ec', passphrase);
  store(`${name}-legacy.p12`, p12('-legacy', 'ec', pass), 'ec', passphrase);
  key(`${name}.key`, pkcs8('', 'ec', pass), 'ec', passphrase);
  if (name !== 'empty') key(`${name}-traditional.key`, traditional('-aes256', 'ec', pass), 'ec', passphrase);
}
store('none.p12', p12('', 'ec', 'pass:'), 'ec', null);
key('rsa-pkcs1.der', 'openssl rsa -in rsa.key -traditional -outform DER -out', 'rsa', null);

const convert = (from, type, options = '', pass = SECRET) =>
  `keytool -importkeystore -noprompt -srckeystore ${from} -srcstorepass ${SECRET} -deststoretype ${type} -deststorepass ${pass} ${options} -destkeystore`;
const into = (type, pass = SECRET) => `-storetype ${type} -storepass ${pass} -keystore`;
const addCert = (type, file = 'server-ca.crt') =>
  `keytool -importcert -noprompt -alias ${file} -file ${file} ${into(type)}`;
const addSecrets = (type, file) => [
  `keytool -genseckey -alias aes -keyalg AES -keysize 256 -keypass ${SECRET} ${into(type)} ${file}`,
  `keytool -genseckey -alias mac -keyalg HmacSHA256 -keysize 256 -keypass ${SECRET} ${into(type)} ${file}`,
];
const java = (cipher, mac) =>
  `-Dkeystore.pkcs12.keyProtectionAlgorithm=${cipher[0]} -Dkeystore.pkcs12.certProtectionAlgorithm=${cipher.at(-1)} ` +
  `-Dkeystore.pkcs12.macAlgorithm=${mac}`;

commands.push(
  `openssl pkcs12 -export -in issuer.crt -inkey issuer.key -name issuer -passout pass:${SECRET} -out issuer.p12`,
);
for (const algorithm of JAVA_KEY_TYPES) {
  const [name] = algorithm.split(' ');
  const file = `java-${name}.p12`;
  commands.push(
    `${convert('issuer.p12', 'PKCS12')} ${file}`,
    `keytool -genkeypair -alias ours -keyalg ${algorithm} -dname CN=${name} -signer issuer ${into('PKCS12')} ${file}`,
  );
  store(file, `keytool -delete -alias issuer ${into('PKCS12')}`, name);
  for (const type of ['JKS', 'JCEKS']) store(`java-${name}.${type}`, convert(file, type), name);
}
store('from-openssl-pss.JKS', convert('pss-bound.p12', 'JKS'), 'pss-bound');
store('java-8.p12', convert('ec.p12', 'PKCS12', java(['PBEWithSHA1AndDESede', 'PBEWithSHA1AndRC2_40'], 'HmacPBESHA1')));
store('java-sha512.p12', convert('ec.p12', 'PKCS12', java(['PBEWithHmacSHA512AndAES_128'], 'HmacPBESHA512/224')));
store('java-no-mac.p12', convert('ec.p12', 'PKCS12', java(['PBEWithHmacSHA224AndAES_256', 'NONE'], 'NONE')));
store('accented.JKS', convert('ec.p12', 'JKS', `-srcalias ec -destkeypass ${ACCENTED}`, ACCENTED), 'ec', ACCENTED);

for (const type of ['PKCS12', 'JKS', 'JCEKS']) {
  store(`long.${type}`, convert('ec.p12', type, `-srcalias ec -destkeypass ${LONG}`, LONG), 'ec', LONG);
  // Beside the identity: a stranger's certificate, a server's key, and secret keys where the format has them.
  const extras = `extras.${type}`;
  commands.push(
    `${addCert(type)} ${extras}`,
    `keytool -genkeypair -alias web -keyalg EC -dname CN=web -ext eku=serverAuth -keypass ${SECRET} ${into(type)} ${extras}`,
    ...(type === 'JKS' ? [] : addSecrets(type, extras)),
  );
  store(extras, convert('ec.p12', type));
  TRUST.push({ file: extras, passphrase: SECRET });
  trust(`trust.${type}`, addCert(type), SECRET);

  const two = `two.${type}`;
  commands.push(`${convert('rsa.p12', type)} ${two}`);
  key(two, convert('ec.p12', type));
  refused(two, undefined, /several keys with certificates \(("ec", "rsa"|"rsa", "ec")\)/);
  if (type === 'PKCS12') continue;
  const own = `own-password.${type}`;
  store(own, convert('ec.p12', type, `-srcalias ec -destkeypass ${KEY_SECRET}`), 'ec', KEY_SECRET);
  refused(own, undefined, /"ec".*Set "passphrase" to the key's password/);
  TRUST.push({ file: `trust.${type}` });
}

trust('trust.der', 'openssl x509 -in server-ca.crt -outform DER -out');
trust('trust-text.pem', 'openssl x509 -in server-ca.crt -text -out');
trust('trust-marked.pem', 'openssl x509 -in server-ca.crt -addtrust serverAuth -setalias ours -out');
trust('trust.p7b', 'openssl crl2pkcs7 -nocrl -certfile issuer.crt -certfile server-ca.crt -out');
trust('trust.p7c', 'openssl crl2pkcs7 -nocrl -certfile server-ca.crt -outform DER -out');
trust(
  'trust-streamed.p7m',
  'openssl cms -sign -stream -in ec.crt -signer ec.crt -inkey ec.key -certfile server-ca.crt -outform DER -out',
);
trust('trust-openssl.p12', `openssl pkcs12 -export -nokeys -in server-ca.crt -passout pass:${SECRET} -out`, SECRET);
trust('trust-legacy.p12', 'openssl pkcs12 -export -legacy -nokeys -in server-ca.crt -passout pass: -out', '');
trust('trust-open.p12', addCert('PKCS12').replace('-noprompt', `-noprompt ${java(['NONE'], 'NONE')}`));
trust('trust-keytool.pem', `keytool -exportcert -rfc -alias server-ca.crt ${into('JKS')} trust.JKS -file`);

const asKey = (file) => ({ cert: 'ec.crt', key: file });
refused('cast.p12', p12('-legacy -certpbe cast5-cbc'), /uses CAST5.*openssl pkcs12 -legacy/);
refused('no-key.p12', p12('-nokeys'), /holds no private key/);
refused(
  'no-cert.p12',
  `openssl pkcs12 -export -nocerts -inkey ec.key -passout pass:${SECRET} -out`,
  /holds no certificate/,
);
refused('bf.key', traditional(`-bf ${LEGACY}`), /encrypted with BF-CBC.*openssl pkey/, asKey('bf.key'));
refused('cast.key', pkcs8(`-v2 cast5-cbc ${LEGACY}`), /encrypted with CAST5.*openssl pkey/, asKey('cast.key'));
refused('key.pvk', 'openssl rsa -in rsa.key -outform PVK -pvk-none -out', /Microsoft's PVK/, asKey('key.pvk'));
refused(
  'other.der',
  'openssl ecparam -name prime256v1 -genkey -outform DER -out',
  /does not match/,
  asKey('other.der'),
);
for (const form of ['PEM', 'DER']) {
  refused(
    `public.${form}`,
    `openssl pkey -in ec.key -pubout -outform ${form} -out`,
    /only a public key/,
    asKey(`public.${form}`),
  );
  refused(
    `request.${form}`,
    `openssl req -new -key ec.key -subj /CN=ec -outform ${form} -out`,
    /only a signing request/,
  );
}

const words = (line: string) => line.split(/ +/).slice(1);

/** Writes every file into `cwd`, which holds issuer.crt, issuer.key, issuers.crt and server-ca.crt. */
export async function writeMatrix(cwd: string) {
  const of = (tool) => commands.filter((line) => line.startsWith(tool)).map(words);
  for (const args of of('openssl')) await run(program('openssl'), args, { cwd });
  const batch = fileURLToPath(new URL('Keytool.java', import.meta.url));
  const input = of('keytool')
    .map((args) => `${args.join('\t')}\n`)
    .join('');
  await run(program('java'), ['--add-exports', 'java.base/sun.security.tools.keytool=ALL-UNNAMED', batch], {
    cwd,
    input,
  });
}
