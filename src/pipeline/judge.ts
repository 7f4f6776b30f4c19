/** Reads an `Answer` for the pure decisions in retry/. */
import type { Answer } from '../outbound/answer.ts';
import { Content } from '../retry/content.ts';
import { waitHint } from '../retry/hints.ts';
import type { RetryPolicy, Rule } from '../retry/policy.ts';
import { judgeResponse, standsFor429 } from '../retry/verdict.ts';

export interface Judgement {
  /** `accepted` counts as delivered, whatever the status. `final` is left to the status, unless `rule.accept` is false. */
  readonly kind: 'accepted' | 'final' | 'transient';
  /** The user's rule that decided, if one did. */
  readonly rule: Rule | undefined;
  readonly hintMs: number | undefined;
  /** False when the receiver has said that it turned the request away, so that any method may be repeated. */
  readonly mayHaveActed: boolean;
}

/** `overlapped` says that an earlier attempt of this call may still be running at the receiver. */
export function judge(policy: RetryPolicy, answer: Answer, overlapped: boolean, now: number): Judgement {
  const { status, headers } = answer;
  const content = new Content(headers, answer.complete ? answer.body : undefined);
  const { transient, rule } = judgeResponse(policy, answer, content, overlapped);
  const hintMs = transient ? waitHint(status, headers, content, now) : undefined;
  const throttled = status === 429 || standsFor429(policy, answer) || (status === 403 && hintMs !== undefined);
  return {
    kind: transient ? 'transient' : rule?.accept ? 'accepted' : 'final',
    rule,
    hintMs,
    mayHaveActed: !throttled,
  };
}
