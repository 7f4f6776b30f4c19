import { beforeAll, describe } from 'vitest';
import { storeContract } from '../queue/store-contract.ts';
import { sql, startPostgres } from '../support/postgres.ts';

let postgres: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  postgres = await startPostgres();
});

describe('the store contract', () => storeContract(() => postgres.createDatabase(), sql));
