/**
 * Postern's memory under 200 uploads of 30 MiB at once, on default limits. Needs Linux, two cores, helm and
 * `npm run build`. A call that ends in anything but a whole delivery or a 503 fails the run.
 */
import { errorCode, keepAliveAgent, post } from './rig/calls.ts';
import { main, readFlags, scoped } from './rig/harness.ts';
import { RUNTIME_FLAGS, runtimeOf, startPostern } from './rig/postern.ts';
import { mebibytes } from './rig/processes.ts';
import { startScriptedReceiver } from './rig/receiver.ts';
import { describeMachine, figure } from './rig/report.ts';

const HOST = 'hooks.test';
const CALLS = 200;
const BODY = Buffer.alloc(30 * 2 ** 20, 'x');
const LIMIT_MIB = 256;
const FRAMINGS = { 'With a length': { 'Content-Length': BODY.length }, Chunked: { 'Transfer-Encoding': 'chunked' } };

const flags = readFlags({ waves: [5, 'How often the 200 are sent, to the same process.'], ...RUNTIME_FLAGS });

await main(flags.waves * 60, async () => {
  const runtime = runtimeOf(flags);
  describeMachine(runtime, []);
  console.log(`\n| ${flags.waves} waves | Delivered | 503 | Other | Peak MiB | Under ${LIMIT_MIB} |`);
  console.log('| --- | ---: | ---: | ---: | ---: | --- |');
  let good = true;
  for (const [name, framing] of Object.entries(FRAMINGS)) {
    await scoped(async () => {
      const receiver = await startScriptedReceiver((_, response, bytes) =>
        response.writeHead(bytes === BODY.length ? 200 : 400).end(),
      );
      const postern = await startPostern(runtime, [HOST]);
      const headers = { Host: `${HOST}:${receiver.port}`, ...framing };
      const counts = { delivered: 0, refused: 0, other: 0 };
      for (let wave = 0; wave < flags.waves; wave++) {
        const agent = keepAliveAgent();
        const send = () => post(agent, postern.port, '/', headers, (request) => request.end(BODY));
        for (const reply of await Promise.all(Array.from({ length: CALLS }, send))) {
          if (reply.status === 200) counts.delivered++;
          else counts[errorCode(reply) === 'connection_limit_reached' ? 'refused' : 'other']++;
        }
      }
      const peak = mebibytes(postern.pid, 'VmHWM');
      const cells = [name, ...Object.values(counts), figure(peak), peak < LIMIT_MIB ? 'met' : '**missed**'];
      console.log(`| ${cells.join(' | ')} |`);
      good &&= counts.other === 0 && counts.delivered > 0;
    });
  }
  return good;
});
