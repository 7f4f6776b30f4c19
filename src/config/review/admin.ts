import type { Findings } from '../document/findings.ts';
import { MAIN_TOKEN } from '../schema/access.ts';
import type { Settings } from '../schema/schema.ts';

/** Each request is compared with them all. */
const MAX_TOKENS = 100;

/** The sections whose `listen` is opened. Without a token there is no admin listener. */
export function listenersOf({ admin }: Settings): ('proxy' | 'metrics' | 'admin')[] {
  return admin.token !== undefined || admin.tokens.length > 0 ? ['proxy', 'metrics', 'admin'] : ['proxy', 'metrics'];
}

export function reviewAdmin({ admin: { tokens } }: Settings, findings: Findings): void {
  if (tokens.length > MAX_TOKENS)
    findings.fail(['admin', 'tokens'], `has more than ${MAX_TOKENS} tokens; give one to each team or tool`);
  const names = new Set([MAIN_TOKEN]);
  for (const [i, { name }] of tokens.entries()) {
    if (names.has(name))
      findings.fail(
        ['admin', 'tokens', i, 'name'],
        'is taken, so the log could not tell the two apart; choose another',
      );
    names.add(name);
  }
}
