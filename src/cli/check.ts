import { formatProblem } from '../config/problems.ts';
import { configFile, loadFrom } from './config-source.ts';

const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`;

export async function check(flag: string | undefined, strict: boolean): Promise<number> {
  const { warnings, destinations } = await loadFrom(flag);
  const name = configFile(flag) ?? 'The default config';
  for (const warning of warnings) console.error(`warning: ${formatProblem(warning)}`);
  if (strict && warnings.length > 0) {
    console.error(`${name} has ${count(warnings.length, 'warning')}, and --strict allows none.`);
    return 2;
  }
  console.log(`${name} is valid: ${count(destinations.length, 'destination')}, ${count(warnings.length, 'warning')}.`);
  return 0;
}
