import { beforeAll, describe } from 'vitest';
import { disabling } from '../queue/suites/disable.ts';
import { pausedBacklogs } from '../queue/suites/pauses.ts';
import { startPgBouncer, startPostgres } from '../support/postgres.ts';

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
});

const throughPgBouncer = async () => startPgBouncer(await postgres.createDatabase());
describe('pauses', () => pausedBacklogs(throughPgBouncer));
describe('delivery.disable', () => disabling(throughPgBouncer));
