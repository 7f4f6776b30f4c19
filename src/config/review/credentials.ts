/** `signing` and `auth`, against each other and the headers around them. */
import { placeholdersIn, schemeOf, type Template } from '../../wire/signing.ts';
import type { Findings } from '../document/findings.ts';
import type { Path } from '../document/problems.ts';
import { isKeptHeader } from '../schema/header-names.ts';
import type { PolicySettings } from '../schema/policy-schema.ts';
import { NOT_SETTABLE } from './names.ts';

function reviewPlaceholders(text: string, own: string, at: Path, findings: Findings): void {
  if (placeholdersIn(text).some((name) => !['id', 'timestamp', own].includes(name)))
    findings.fail(at, `has an unknown placeholder; those here are {id}, {timestamp} and {${own}}`);
}

/** `taken` has the names of the other headers that Postern writes, in lower case. */
function reviewTemplate({ content, headers }: Template, taken: Set<string>, path: Path, findings: Findings): void {
  const signed = placeholdersIn(content);
  reviewPlaceholders(content, 'body', [...path, 'content'], findings);
  if (!signed.includes('body'))
    findings.fail([...path, 'content'], 'lacks {body}, so the signature would fit any body; add it');
  for (const [name, value] of Object.entries(headers)) {
    const at = [...path, 'headers', name];
    if (value === null) findings.fail(at, 'has no value; give it one, in quotes', { unnamed: true });
    else if (!isKeptHeader(name.toLowerCase()) || taken.has(name.toLowerCase())) findings.fail(at, NOT_SETTABLE);
    else if (/[^ -~]/.test(value)) findings.fail(at, 'may hold only printable ASCII; remove the rest');
    else reviewPlaceholders(value, 'signature', at, findings);
    taken.add(name.toLowerCase());
  }
  const sent = Object.values(headers).flatMap((value) => placeholdersIn(value ?? ''));
  const missing = ['signature', ...signed.filter((name) => name === 'timestamp')].find((name) => !sent.includes(name));
  if (missing) findings.fail([...path, 'headers'], `lack {${missing}}, which the receiver needs; add it to one`);
}

export function reviewCredentials(
  policy: PolicySettings,
  defaults: PolicySettings,
  path: Path,
  findings: Findings,
): void {
  const { signing, auth, headers, retry, idempotency } = policy;
  const [name, fixed] = Object.entries(headers).findLast(([each]) => each.toLowerCase() === 'authorization') ?? [];
  if (auth?.oauth2 && name && fixed)
    findings.fail([...path, 'headers', name], 'is the header that auth.oauth2 sets; remove one of the two');
  if (!signing) return;
  const { secrets, required, scheme, id } = signing;
  const at = [...path, 'signing'];
  if (typeof scheme !== 'string') {
    const taken = [retry.idHeader, idempotency.header || '', auth?.oauth2 ? 'authorization' : ''];
    reviewTemplate(scheme, new Set(taken.map((each) => each.toLowerCase())), [...at, 'scheme'], findings);
  }
  if (secrets?.length === 0 && !required)
    findings.fail([...at, 'secrets'], 'is empty; list a secret, set signing.required, or remove signing');
  if (!secrets && !required)
    findings.note(at, 'has no secrets, so a call with no Postern-Signing-Secret goes unsigned; set required: true');
  const { separator, usesId } = schemeOf(scheme);
  if (separator === undefined && secrets && secrets.length > 1)
    findings.note([...at, 'secrets'], 'has several, but this scheme carries one signature; only the first is used');
  if (id === 'key' && !usesId && (policy === defaults || defaults.signing?.id !== 'key'))
    findings.note([...at, 'id'], 'does nothing, since this scheme has no {id}; remove it');
}
