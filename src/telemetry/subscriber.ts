import type { InboundObserver } from '../inbound/context.ts';

/** Hears of each call and attempt, beside the counts and the log. It must not throw, or take long. */
export interface Subscriber
  extends Pick<InboundObserver, 'attempted' | 'ended'>,
    Partial<Pick<InboundObserver, 'refused'>> {
  /** A stored delivery has had a try, which no app was waiting for. */
  readonly tried?: (...ended: [...Parameters<InboundObserver['ended']>, willRetry: boolean]) => void;
}
