import { parseArgs } from 'node:util';
import { codeOf } from '../base/error-code.ts';
import { VERSION } from '../base/version.ts';
import { ConfigError, closest } from '../config/document/problems.ts';
import { messageOf } from '../wire/failure.ts';
import { CONFIG_OPTION as config, USAGE, UsageError } from './usage.ts';

/** Each command is imported when it runs, so that `--help` and `--version` load next to nothing. */
const COMMANDS: Record<string, (args: string[]) => Promise<number>> = {
  async serve(args) {
    const { values } = parseArgs({ args, options: { config } });
    return (await import('./commands/serve.ts')).serve(values.config);
  },
  async check(args) {
    const flag = { type: 'boolean', default: false } as const;
    const { values } = parseArgs({ args, options: { config, strict: flag, 'no-files': flag } });
    return (await import('./commands/check.ts')).check(values.config, values.strict, values['no-files']);
  },
  async probe(args) {
    const { values, positionals } = parseArgs({
      args,
      options: { config, json: { type: 'boolean' } },
      allowPositionals: true,
    });
    const [url, extra] = positionals;
    if (url === undefined || extra !== undefined) throw new UsageError('probe takes one URL');
    return (await import('./commands/probe.ts')).probe(url, values.config, values.json ?? false);
  },
  async ca(args) {
    const { values } = parseArgs({ args, options: { out: { type: 'string' } } });
    if (!values.out) throw new UsageError('ca needs --out DIR, the folder to write to');
    return (await import('./commands/ca.ts')).ca(values.out);
  },
  async capture(args) {
    const { values } = parseArgs({
      args,
      options: { config, print: { type: 'boolean' }, remove: { type: 'boolean' } },
    });
    if (values.print && values.remove) throw new UsageError('capture takes --print or --remove, not both');
    const { capture, removeCapture } = await import('./commands/capture.ts');
    return values.remove ? removeCapture() : capture(values.config, values.print ?? false);
  },
  async tap(args) {
    const text = { type: 'string' } as const;
    const { values } = parseArgs({
      args,
      options: { config, json: { type: 'boolean' }, host: text, destination: text, outcome: text },
    });
    const { host, destination, outcome } = values;
    return (await import('./commands/tap.ts')).tap(values.config, { host, destination, outcome }, values.json ?? false);
  },
  async stat(args) {
    const { values } = parseArgs({ args, options: { config, json: { type: 'boolean' }, watch: { type: 'boolean' } } });
    return (await import('./commands/stat.ts')).stat(values.config, values.json ?? false, values.watch ?? false);
  },
  async hosts(args) {
    const { values } = parseArgs({ args, options: { config, json: { type: 'boolean' } } });
    return (await import('./commands/hosts.ts')).hosts(values.config, values.json ?? false);
  },
  pause: async (args) => (await import('./commands/pauses.ts')).pause(args),
  resume: async (args) => (await import('./commands/pauses.ts')).resume(args),
  pauses: async (args) => (await import('./commands/pauses.ts')).pauses(args),
  deliveries: async (args) => (await import('./commands/deliveries.ts')).deliveries(args),
};

/** For an argument that no flag names. */
const STRAY_HINTS: Record<string, string> = {
  ca: '',
  tap: '; name a host with --host, or a config file with --config',
};

async function dispatch(argv: string[]): Promise<number> {
  const [name, ...args] = argv;
  const has = (...flags: string[]): boolean => argv.some((arg) => flags.includes(arg));
  // After a command -v is more likely meant as "verbose", and exit code 0 would pass for that command's success.
  if (name === '--version' || name === '-v') {
    if (args.length > 0) throw new UsageError(`${name} prints the version and runs no command; give it alone`);
    console.log(VERSION);
  } else if (args.length === 1 && args[0] === '--version') console.log(VERSION);
  else if (name === 'help' || (has('--help', '-h') && name !== 'deliveries')) process.stdout.write(USAGE);
  else if (name === undefined) {
    process.stderr.write(USAGE);
    return 2;
  } else {
    const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
    if (command) return command(args);
    if (name.startsWith('-')) throw new UsageError('the command comes first, as in "postern check -c FILE"');
    const meant = closest(name, Object.keys(COMMANDS));
    throw new UsageError(`unknown command ${JSON.stringify(name)}${meant ? `; did you mean "${meant}"?` : ''}`);
  }
  return 0;
}

function report(error: unknown, name = ''): number {
  if (error instanceof ConfigError) {
    console.error(error.message);
    return 2;
  }
  const usage = error instanceof UsageError || codeOf(error).startsWith('ERR_PARSE_ARGS');
  const stray = codeOf(error) === 'ERR_PARSE_ARGS_UNEXPECTED_POSITIONAL';
  const hint = stray ? (STRAY_HINTS[name] ?? '; name a config file with --config') : '';
  console.error(`postern: ${messageOf(error)}${hint}${usage ? '\nRun "postern --help" for usage.' : ''}`);
  return usage ? 2 : 1;
}

/** Runs a command line, and gives its exit code. */
export function run(argv: string[]): Promise<number> {
  return dispatch(argv).catch((error: unknown) => report(error, argv[0]));
}
