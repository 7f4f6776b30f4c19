import { sqliteUrl } from '../samples.ts';
import { disabling } from '../suites/disable.ts';

disabling(sqliteUrl);
