import { parseArgs } from 'node:util';
import { type DeliveryQuery, FILTER as FILTER_OPTIONS, PAGE, pageOf, parseFilter } from '../../queue/records/filter.ts';
import { BadOption, readValues } from '../../queue/records/options.ts';
import { CONFIG_OPTION, UsageError } from '../usage.ts';

export const HELP = `Usage: postern deliveries COMMAND [--config FILE] [--json]

Works on the store directly, whether or not a server is running.

Commands:
  list [FILTER] [--limit N] [--cursor ID]   Newest first, 100 at a time
  show ID [--reveal]                        Attempts, last response and request, with secrets masked
  replay ID... | replay FILTER              Send again, with the same ids. A filter means --status dead by default
  discard ID... | discard FILTER            Delete for good. A filter must have --status

An ID may be a retry id, if only one delivery has it.

Filter:
  --search TEXT        Exactly its id, retry id, idempotency key or one of its tags. A list then says how each went
  --status STATUS      pending, delivered or dead
  --category NAME      Of a dead letter: permanent, exhausted or disabled; or expired, unconfirmed, partial or superseded,
                       which a replay by filter takes only when named here
  --destination NAME   A destination's name, or default
  --host HOST[:PORT]   The receiver, on any port unless one is given
  --since WHEN         Reached its status since then: 90m, 2d, 2030-01-31 or 2030-01-31T09:00Z
  --until WHEN         Reached its status before then`;

const FILTER = Object.keys(FILTER_OPTIONS);
const TEXT = { type: 'string' } as const;
const FLAG = { type: 'boolean' } as const;
const OPTIONS = {
  config: CONFIG_OPTION,
  json: FLAG,
  help: { ...FLAG, short: 'h' },
  reveal: FLAG,
  status: TEXT,
  category: TEXT,
  destination: TEXT,
  host: TEXT,
  since: TEXT,
  until: TEXT,
  search: TEXT,
  limit: TEXT,
  cursor: TEXT,
} as const;
const TAKES = { list: [...FILTER, 'limit', 'cursor'], show: ['reveal'], replay: FILTER, discard: FILTER };

export interface Invocation {
  readonly command: keyof typeof TAKES;
  readonly ids: readonly string[];
  readonly filter: DeliveryQuery;
  readonly page: ReturnType<typeof pageOf>;
  readonly config: string | undefined;
  readonly json: boolean;
  readonly reveal: boolean;
}

function checkTargets(command: Invocation['command'], ids: string[], given: string[]): void {
  const filtered = given.some((name) => FILTER.includes(name));
  if (command === 'list' && ids.length > 0) throw new UsageError('list takes no ids; use "postern deliveries show ID"');
  if (command === 'show' && ids.length !== 1) throw new UsageError('show takes one id');
  if (command !== 'replay' && command !== 'discard') return;
  if (ids.length > 0 && filtered) throw new UsageError(`${command} takes ids or a filter, not both`);
  if (ids.length === 0 && !(command === 'replay' ? filtered : given.includes('status'))) {
    const filter =
      command === 'replay' ? 'a filter such as --status dead' : 'a filter that has --status, as in --status dead';
    throw new UsageError(`${command} needs ids, or ${filter}`);
  }
}

/** Undefined when help is asked for. */
export function parseInvocation(args: string[]): Invocation | undefined {
  const { values, positionals, tokens } = parseArgs({ args, options: OPTIONS, allowPositionals: true, tokens: true });
  const { config, json = false, reveal = false, help, ...options } = values;
  if (help) return undefined;
  const [name = '', ...ids] = positionals;
  if (!Object.hasOwn(TAKES, name)) throw new UsageError('deliveries needs one of list, show, replay or discard');
  const command = name as Invocation['command'];

  const given: string[] = [];
  for (const token of tokens) {
    if (token.kind !== 'option' || token.name === 'config' || token.name === 'json') continue;
    if (!TAKES[command].includes(token.name)) throw new UsageError(`${command} does not take --${token.name}`);
    // An unset shell variable, or a value that overrides another, must not change what gets replayed or discarded.
    if (token.value === '') throw new UsageError(`--${token.name} is empty`);
    if (given.includes(token.name)) throw new UsageError(`--${token.name} is given twice`);
    given.push(token.name);
  }
  checkTargets(command, ids, given);
  try {
    const now = Date.now();
    return {
      command,
      ids,
      filter: parseFilter(options, now),
      page: pageOf(readValues(PAGE, options, now)),
      config,
      json,
      reveal,
    };
  } catch (error) {
    throw error instanceof BadOption ? new UsageError(`--${error.message}`) : error;
  }
}
