// Sends webhooks through the real proxy to TLS receivers of its own. Everything shown is what one of them saw.
import { closeScope } from '../test/support/cleanup.ts';
import { showBurst } from './demo/burst.ts';
import { showDeadLetter } from './demo/dead-letter.ts';
import { heading, line, paint, table } from './demo/print.ts';
import { showRetry } from './demo/retry.ts';
import { type Stage, start } from './demo/stage.ts';
import { keepCalling } from './demo/traffic.ts';

const args = process.argv.slice(2);
// npm keeps the flag for itself when it is written without `--` before it, and passes it on like this.
const keep = args.includes('--keep') || process.env.npm_config_keep === 'true';
let finished = false;
let stopping = false;

async function stay(stage: Stage): Promise<void> {
  heading('Postern stays up, with calls flowing, until you press Ctrl-C');
  finished = true;
  table([
    ['Page', paint('cyan', `http://127.0.0.1:${stage.postern.adminPort}/`)],
    ['Token', stage.token],
  ]);
  line(paint('dim', 'Search there for order-123, or replay the orders that shop.test refuses.'));
  await keepCalling(stage);
  throw new Error(`Postern ended. ${stage.postern.stderr()}`);
}

async function play(): Promise<void> {
  const unknown = args.find((arg) => arg !== '--keep');
  if (unknown !== undefined) throw new Error(`${JSON.stringify(unknown)} is unknown; the only option is --keep`);
  const stage = await start();
  await showRetry(stage);
  await showBurst(stage);
  await showDeadLetter(stage);
  if (keep) return stay(stage);
  console.log('\nNext: `npm run demo -- --keep` stays up, and shows all this on the admin page.');
  console.log('docs/how-to/point-an-app-at-postern.md shows how to point your own app at Postern.');
}

// npm passes on the signal that the terminal has already sent, so it can come twice.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => {
    if (stopping) return;
    stopping = true;
    closeScope().finally(() => process.exit(finished ? 0 : 1));
  });
}
try {
  await play();
} catch (error) {
  if (!stopping) console.error(`\nThe demo failed: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
} finally {
  if (!stopping) await closeScope();
}
