// The open delivery, with its buttons.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { DeliveryDetail, Status } from '../../../answers.ts';
import { type ApiError, api, hasStatus } from '../../api/client.ts';
import { type Latest, usePoll } from '../../api/poll.ts';
import { may } from '../../api/presence.ts';
import { useKey } from '../../shared/keys.ts';
import { Badge, EmptyState } from '../../shared/parts.tsx';
import { linkTo, type Visit } from '../../shared/route.ts';
import { copyCurl, copyLink, discard, replay, toggleSecrets } from './actions.tsx';
import { type Revealed, wasUpgraded } from './curl.ts';
import { Facts } from './facts.tsx';

const REPLAY: Record<Status, string> = { pending: 'Try now', delivered: 'Send again', dead: 'Replay' };
const GONE = 'It may have been discarded or have expired, or be in the store of another pod.';

function NotShown({ id, refusal }: { id: string; refusal: ApiError }): VNode {
  const gone = hasStatus(refusal, 404, 405);
  return (
    <EmptyState title={gone ? 'No such delivery' : 'This delivery cannot be shown'}>
      <p>{gone ? GONE : refusal.explanation}</p>
      <a href={linkTo({ search: id })}>Search for this id</a>
    </EmptyState>
  );
}

function CopyAsCurl(revealed: Revealed): VNode {
  const [tls, setTls] = useState(wasUpgraded(revealed));
  return (
    <div id="curl" class="buttons">
      <button id="copy-curl" type="button" onClick={() => copyCurl(revealed, tls)}>
        Copy as curl
      </button>
      {revealed.request.url.startsWith('http:') && (
        <label>
          <input type="checkbox" checked={tls} onChange={({ currentTarget }) => setTls(currentTarget.checked)} />{' '}
          Upgrade to https://
        </label>
      )}
      <small class="quiet">It goes straight to the receiver, without Postern's signature or injected headers.</small>
    </div>
  );
}

/** The secrets were read once, so their response holds only until the next attempt. */
function withSecrets(delivery: DeliveryDetail, revealed: DeliveryDetail | undefined): DeliveryDetail {
  if (!revealed) return delivery;
  const { response_start, response_attempt } = revealed.attempts === delivery.attempts ? revealed : delivery;
  return { ...delivery, request: revealed.request, response_start, response_attempt };
}

interface Props {
  /** An id or a retry id. Another one needs another `key`. */
  readonly id: string;
  readonly visit: Visit;
  readonly onClose: () => void;
  readonly onDiscarded: (id: string) => void;
}

export function DetailCard({ id, visit, onClose, onDiscarded }: Props): VNode {
  const card = useRef<HTMLElement>(null);
  const [{ answer: delivery, refusal }, setLatest] = useState<Latest<DeliveryDetail>>({});
  const [secrets, setRevealed] = useState<DeliveryDetail>();
  const revealed = may('reveal') ? secrets : undefined;
  // Several deliveries can share a retry id, and the one on show must not change under the operator.
  const shownId = useRef(id);
  usePoll(visit, {
    read: () => api.show(shownId.current),
    onAnswer(answer) {
      shownId.current = answer.id;
      setLatest({ answer });
    },
    onRefusal(refusal) {
      if (delivery && card.current?.contains(document.activeElement)) card.current.focus();
      setLatest({ refusal });
      setRevealed(undefined);
    },
  });

  useKey('Escape', 'dialog, #filter', onClose);
  useLayoutEffect(() => {
    if (visit.moved && visit.route.id) card.current?.focus();
  }, [visit]);

  // By the time a discard is answered, the operator may be looking at something else.
  const latestOnDiscarded = useRef(onDiscarded);
  latestOnDiscarded.current = onDiscarded;
  const discarded = (id: string): void => {
    if (card.current) latestOnDiscarded.current(id);
  };

  return (
    <section ref={card} id="detail" class="card" aria-label="Delivery" tabIndex={-1}>
      <h2 id="detail-title">
        {delivery ? (
          <>
            <span>{delivery.host}</span> <Badge state={delivery.status} detail={delivery.category} />
          </>
        ) : (
          'Delivery'
        )}
      </h2>
      {delivery && (
        <div id="actions" class="buttons">
          {may('operate') && (
            <button id="replay" class="primary" type="button" onClick={() => replay(delivery)}>
              {REPLAY[delivery.status]}
            </button>
          )}
          {may('reveal') && (
            <button id="reveal" type="button" onClick={() => toggleSecrets(delivery, Boolean(revealed), setRevealed)}>
              {revealed ? 'Mask secrets' : 'Reveal secrets'}
            </button>
          )}
          <button type="button" onClick={() => copyLink(delivery)}>
            Copy link
          </button>
          {may('operate') && (
            <button id="discard" class="danger" type="button" onClick={() => discard(delivery, discarded)}>
              Discard
            </button>
          )}
        </div>
      )}
      {delivery && revealed?.request && (
        <CopyAsCurl host={revealed.host} method={revealed.method} request={revealed.request} />
      )}
      <button id="close" class="plain" type="button" onClick={onClose}>
        Close
      </button>
      <div id="facts">
        {delivery && <Facts delivery={withSecrets(delivery, revealed)} />}
        {refusal && <NotShown id={shownId.current} refusal={refusal} />}
      </div>
    </section>
  );
}
