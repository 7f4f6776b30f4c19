// All that is known of one delivery, with the receiver's reason ahead of the rest.
import type { ComponentChildren, VNode } from 'preact';
import { REPLAY_RISKS } from '../../../../queue/records/replay-risks.ts';
import { WAITS } from '../../../../queue/records/waits.ts';
import type { DeliveryDetail, RequestView } from '../../../answers.ts';
import { plural } from '../../shared/format.ts';
import { TagList, Term, Time, type Tone } from '../../shared/parts.tsx';
import { LiveText } from '../../shared/selection.tsx';
import { Attempts } from './attempts.tsx';

/** As much of a body as the API gives as text. */
const SHOWN_BODY_BYTES = 64 * 1024;

/** It never says that a call did not arrive: one that got no answer may have. */
function verdictOn({
  status,
  spared,
  delivered_at,
  attempts,
  last_attempt: last,
  waiting_for,
}: DeliveryDetail): [Tone, string] {
  const tries = plural(attempts, 'attempt');
  const ended = last && (last.error ? `ended in ${last.error}` : `was answered ${last.status}`);
  if (delivered_at && waiting_for) return ['waiting', `Delivered earlier, and replayed. ${WAITS[waiting_for]}`];
  if (delivered_at && last?.delivered === false) return ['good', `Delivered earlier. Sent again, it ${ended}.`];
  if (status === 'delivered') return ['good', `Delivered${attempts > 0 ? `, after ${tries}` : ''}.`];
  // The last attempt would mislead here: it can be a 200 for one part, or a refusal of what had already arrived.
  if (spared) return ['waiting', REPLAY_RISKS[spared]];
  const soFar = last
    ? `${attempts === 1 ? 'Its one attempt' : `The last of ${tries}`} ${ended}.`
    : 'No attempt is on record.';
  if (!waiting_for) return ['bad', `Given up. ${soFar}`];
  return ['waiting', `Still pending. ${last ? `${soFar} ` : ''}${WAITS[waiting_for]}`];
}

function requestText(method: string, request: RequestView): string {
  const headers = request.headers.map(([name, value]) => `${name}: ${value}`);
  const hidden = request.body_bytes > 0 ? `(a body of ${plural(request.body_bytes, 'byte')})` : '';
  const cut = request.body_bytes > SHOWN_BODY_BYTES ? `\n(cut here, of ${plural(request.body_bytes, 'byte')})` : '';
  const body = request.body === null ? hidden : request.body + cut;
  return [`${method} ${request.url}`, ...headers, '', body].join('\n').trimEnd();
}

function Section({ title, children }: { title: string; children: ComponentChildren }): VNode {
  return (
    <section>
      <h3>{title}</h3>
      {children}
    </section>
  );
}

/** It can be scrolled by keyboard. */
function TextBlock({ label, text }: { label: string; text: string }): VNode {
  return (
    <LiveText tag="pre" tabIndex={0} role="group" aria-label={label}>
      {text}
    </LiveText>
  );
}

function Details({ delivery }: { delivery: DeliveryDetail }): VNode {
  const { tags, replayed_at, finished_at, delivered_at } = delivery;
  return (
    <dl>
      {Object.keys(tags).length > 0 && (
        <Term name="Tags">
          <TagList tags={tags} />
        </Term>
      )}
      <Term name="Id">
        <code>{delivery.id}</code>
      </Term>
      <Term name="Retry id">
        <code>{delivery.retry_id}</code>
      </Term>
      <Term name="Destination">{delivery.destination}</Term>
      <Term name="Accepted">
        <Time iso={delivery.created_at} />
      </Term>
      {delivered_at && (
        <Term name="Delivered">
          <Time iso={delivered_at} />
        </Term>
      )}
      {replayed_at && (
        <Term name="Last replayed">
          <Time iso={replayed_at} />
        </Term>
      )}
      {finished_at && finished_at !== delivered_at && (
        <Term name={delivered_at ? 'Finished' : 'Died'}>
          <Time iso={finished_at} />
        </Term>
      )}
    </dl>
  );
}

export function Facts({ delivery }: { delivery: DeliveryDetail }): VNode {
  const [tone, verdict] = verdictOn(delivery);
  const { response_start: response, response_attempt: number, request } = delivery;
  const status = delivery.history.find((attempt) => attempt.number === number)?.status;
  const source = status ? `attempt ${number} (${status})` : 'an earlier attempt';
  return (
    <>
      <div class={`verdict ${tone}`}>
        <LiveText tag="p">{verdict}</LiveText>
        {delivery.recorded && <small>A recorded call: it was first tried synchronously, while the app waited.</small>}
      </div>
      {response ? (
        <Section title={`Start of the response to ${source}`}>
          <TextBlock label="Response" text={response} />
        </Section>
      ) : null}
      {(delivery.history.length > 0 || delivery.next_attempt_at) && (
        <Section title="Attempts">
          <Attempts delivery={delivery} />
        </Section>
      )}
      <Section title="Details">
        <Details delivery={delivery} />
      </Section>
      <Section title="Request">
        {request ? (
          <TextBlock label="Request" text={requestText(delivery.method, request)} />
        ) : (
          <p class="bad">Unreadable: {delivery.unreadable}</p>
        )}
      </Section>
    </>
  );
}
