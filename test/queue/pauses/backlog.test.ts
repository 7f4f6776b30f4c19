import { sqliteUrl } from '../samples.ts';
import { pausedBacklogs } from '../suites/pauses.ts';

pausedBacklogs(sqliteUrl);
