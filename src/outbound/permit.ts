import { Failure } from '../wire/failure.ts';

/** The right to send a request. It is needed under a fleet's limit, and for a stored call, which another process may take. */
export interface Permit {
  /**
   * Called once a connection is ready. It gives a promise if there has to be a wait first, which says whether the
   * request may go. That never rejects, and settles in bounded time.
   */
  prepare(): Promise<boolean> | undefined;
  /** Asked as a request is about to be written. If it says yes, the request is taken to have left. */
  use(): boolean;
}

/** Ends an attempt that had no permit. Nothing left, and it says nothing about the receiver. */
export const WITHHELD: Failure = new Failure(
  'store_unavailable',
  'the delivery has been discarded or taken over, or the store would not say',
);
