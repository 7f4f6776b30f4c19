import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** The starts of the paths of the files that take longest. */
const LONG = [
  'queue/worker/worker',
  'queue/scenarios',
  'queue/faults',
  'queue/serve',
  'queue/intake/',
  'queue/notify/',
  'queue/sqlite/sqlite',
  'queue/expiry',
  'queue/pauses/',
  'queue/store/arrival',
  'queue/sqlite/hosts',
  'demo',
  'gate/generated',
  'gate/partial',
  'gate/pacing',
  'gate/fleet',
  'gate/stored',
  'config/reload/',
  'config/document/redact',
  'outbound/pool/large-bodies',
  'outbound/pool/responses',
  'outbound/dns/resolver.',
  'cli/shortage',
  'telemetry/commands',
  'system/crash',
  'system/install',
  'system/postgres-',
  'system/upgrade',
  'system/openapi',
  'system/customers',
  'system/waiting-memory',
];

const isLong = ({ moduleId }: TestSpecification) => LONG.some((start) => moduleId.includes(`/test/${start}`));

/** In a fresh clone Vitest goes by a file's size, so one that only calls a long suite would start last, and run alone. */
export class LongFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const sorted = await super.sort(files);
    // Projects stay together, since a worker is kept only for the next file of its own project.
    return [...new Set(sorted.map(({ project }) => project))].flatMap((project) => {
      const own = sorted.filter((file) => file.project === project);
      return [...own.filter(isLong), ...own.filter((file) => !isLong(file))];
    });
  }
}
