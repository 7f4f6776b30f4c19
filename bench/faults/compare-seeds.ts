/** The process that generated.ts starts for each core. */
import { type Comparison, compare, type Mode } from '../../test/gate/compare.ts';

const [mode, pods, ...seeds] = process.argv.slice(2);
process.on('disconnect', () => process.exit(1));
const options = pods === '1' ? {} : { sidecars: Number(pods), fleet: true };
const results: Comparison[] = [];
for (const seed of seeds) results.push(await compare(Number(seed), mode as Mode, options));
process.send?.(results, () => process.exit(0));
