import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** The starts of the paths of the files that take longest. */
const LONG = [
  'queue/scenarios',
  'queue/worker/worker',
  'queue/faults',
  'queue/notify/',
  'queue/pauses/',
  'queue/intake/',
  'queue/sqlite/',
  'queue/expiry',
  'queue/store/arrival',
  'demo',
  'gate/generated',
  'gate/stored',
  'config/reload/',
  'outbound/pool/large-bodies',
  'cli/',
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
