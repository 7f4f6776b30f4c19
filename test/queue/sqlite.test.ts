import Libsql from 'libsql';
import { describe } from 'vitest';
import { sqliteUrl } from './samples.ts';
import { storeContract } from './store-contract.ts';

function execute(url, sql) {
  const connection = new Libsql(url.slice('sqlite:'.length), { timeout: 5000 });
  connection.exec(sql);
  connection.close();
}

describe('the store contract', () => storeContract(sqliteUrl, execute));
