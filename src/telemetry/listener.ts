import type { InboundObserver } from '../inbound/context.ts';

/** Hears of each call and attempt, beside the counts and the log. It must not throw, or take long. */
export type Listener = Pick<InboundObserver, 'attempted' | 'ended'>;
