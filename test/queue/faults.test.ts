import { describe } from 'vitest';
import { extent } from '../support/extent.ts';
import { onSqlite } from './faults/backends.ts';
import { faults } from './suites/faults.ts';

/** `SEEDS=500 npm test -- queue/faults` tries more. */
const seeds = Array.from({ length: Number(process.env.SEEDS ?? extent(3, 8)) }, (_, index) => index + 1);

describe('on SQLite', () => faults(onSqlite, seeds));
