import { Fragment, type VNode } from 'preact';
import type { AttemptView, DeliveryDetail } from '../../../answers.ts';
import { count, milliseconds } from '../../shared/format.ts';
import { resultOf, Time, type Tone } from '../../shared/parts.tsx';

function toneOf({ delivered, status }: AttemptView): Tone {
  if (delivered) return 'good';
  return status && status < 400 ? '' : 'bad';
}

export function Attempts({ delivery: { history, next_attempt_at, waiting_for } }: { delivery: DeliveryDetail }): VNode {
  return (
    <ol class="timeline">
      {history.map((attempt, index) => {
        const skipped = attempt.number - (history[index - 1]?.number ?? 0) - 1;
        return (
          <Fragment key={attempt.number}>
            {skipped > 0 && <li class="quiet">{count(skipped)} more, not kept</li>}
            <li class={toneOf(attempt)}>
              <strong>{resultOf(attempt)}</strong>
              <span class="quiet">
                {attempt.error && (attempt.sent ? ' · may have arrived' : ' · not sent')}
                {` · attempt ${attempt.number} · `}
                <Time iso={attempt.at} />
                {` · ${milliseconds(attempt.duration_ms)}`}
              </span>
              {attempt.request_id && (
                <p class="quiet">
                  Request id <code>{attempt.request_id}</code>
                </p>
              )}
              {attempt.message && <p class="quiet">{attempt.message}</p>}
            </li>
          </Fragment>
        );
      })}
      {waiting_for === 'response' && <li class="waiting">Under way</li>}
      {next_attempt_at && waiting_for !== 'response' && waiting_for !== 'pause' && (
        <li class="waiting">
          Next attempt due <Time iso={next_attempt_at} />
        </li>
      )}
    </ol>
  );
}
