/** The `signing` and `auth` sections of a policy. */
import * as z from 'zod/mini';
import { flag, list, map, oneOf, optional, parsed, secret, section, setting, several } from './values.ts';

const templateText = parsed('text in quotes, such as "v0={signature}"', (value) => value || undefined, true);

const template = section({
  content: templateText,
  headers: map(z.nullable(templateText)),
  hash: setting(oneOf(['sha256', 'sha512', 'sha1']), 'sha256', "The HMAC's hash."),
  encoding: setting(oneOf(['hex', 'base64']), 'hex', 'How the signature is written.'),
});

export const signing = section({
  secrets: optional(list(secret), 'For calls that bring none in Postern-Signing-Secret.'),
  required: setting(flag, false, 'Refuse a call that has no secret.'),
  scheme: setting(
    z.union([oneOf(['standard', 'stripe', 'github']), template], {
      error:
        'must be standard, stripe, github, or a template such as { content: "{body}", headers: { X-Signature: "{signature}" } }',
    }),
    'standard',
    'How a signature is made and sent: standard, stripe, github or a template.',
  ),
  id: setting(oneOf(['retryId', 'key']), 'retryId', "What decides webhook-id: the retry id, or the app's key."),
});

function parseTokenUrl(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.hash ? url.href : undefined;
}

const word = parsed('text that is not empty', (value) => value || undefined);

const oauth2 = section({
  tokenUrl: parsed('an https:// URL with no user, password or #', parseTokenUrl, true),
  clientId: word,
  clientSecret: secret,
  scopes: setting(
    // RFC 6749 section 3.3
    several('a scope, such as payments:write', (text) => (/^[!#-[\]-~]+$/.test(text) ? text : undefined)),
    [],
    'The scopes to ask for.',
  ),
  audience: optional(word, 'Sent as the audience parameter.'),
  clientAuth: setting(oneOf(['basic', 'body']), 'basic', "Where the client's id and secret are sent."),
});

export const auth = section({ oauth2: optional(oauth2, 'A bearer token from the client-credentials grant.') });
