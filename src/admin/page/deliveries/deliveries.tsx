// The screen of the store: a filtered list, with one delivery open beside it.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Page, StoreCounts } from '../../answers.ts';
import { api } from '../api/client.ts';
import { useLatestAnswer } from '../api/poll.ts';
import { may } from '../api/presence.ts';
import { age } from '../shared/format.ts';
import { filterOf, type Visit } from '../shared/route.ts';
import { BulkReplayButton } from './bulk-replay/bulk-replay.tsx';
import { DetailCard } from './detail/detail.tsx';
import { EmptyList, RefusedList } from './empty-list.tsx';
import { FilterForm, StatusTabs } from './filters.tsx';
import { DeliveryTable, linkIn } from './list.tsx';
import { Pager } from './pager.tsx';
import { useList } from './use-list.ts';
import { useOpenDelivery } from './use-open-delivery.ts';

/** A search opens only the newest, and an older one may have ended otherwise. */
function matchesOf({ data, next_cursor }: Page): string {
  if (data.length < 2) return '';
  const parts = ['delivered', 'pending', 'dead'].flatMap((status) => {
    const found = data.filter((delivery) => delivery.status === status).length;
    return found > 0 ? `${found} ${status}` : [];
  });
  return `${data.length} matches${next_cursor ? ' on this page' : ''}: ${parts.join(', ')}`;
}

function SearchGaps({ page }: { page: Page | undefined }): VNode {
  return (
    <>
      {page?.incomplete && (
        <p id="incomplete" class="foot waiting">
          Deliveries from an earlier release are still being indexed, so this search may miss some.
        </p>
      )}
      {page?.unreadable && (
        <p id="unreadable" class="foot waiting">
          This search may miss keys and tags. A delivery can't be read: {page.unreadable}
        </p>
      )}
    </>
  );
}

function Deliveries({ visit, counts }: { visit: Visit; counts: StoreCounts | undefined }): VNode {
  const { route } = visit;
  const filter = filterOf(route);
  const title = useRef<HTMLHeadingElement>(null);
  const rows = useRef<HTMLTableSectionElement>(null);
  const open = useOpenDelivery(visit);
  const { answer: page, refusal, remove } = useList(visit, rows, open.openNewestMatch);

  // When a delivery is closed, the focus goes back to its row.
  useLayoutEffect(() => {
    if (!open.closed) return;
    const row = [...(rows.current?.rows ?? [])].find(({ dataset }) => dataset.key === open.closed);
    (linkIn(row) ?? title.current)?.focus();
  }, [visit, open.closed]);

  function discarded(id: string): void {
    remove(id);
    open.close();
  }

  return (
    <div id="deliveries" data-open={route.id ? 'chosen' : open.found && 'found'}>
      <div class="title">
        <h1 ref={title} tabIndex={-1}>
          Deliveries
        </h1>
        <p id="matches" role="status">
          {route.search && page && matchesOf(page)}
        </p>
        <p class="quiet aside">
          {counts && counts.pending > 0 && `The oldest pending has waited ${age(counts.oldest_pending_age_seconds)}`}
        </p>
      </div>
      <section id="list" class="card listing" aria-label="List of deliveries">
        <div class="head">
          <StatusTabs filter={filter} counts={counts} />
          {may('operate') && <BulkReplayButton filter={filter} />}
        </div>
        <FilterForm route={route} />
        <DeliveryTable deliveries={page?.data ?? []} route={route} openId={open.id} body={rows} />
        <div id="no-rows">
          {page?.data.length === 0 && <EmptyList route={route} />}
          {refusal && <RefusedList refusal={refusal} />}
        </div>
        <SearchGaps page={page} />
        <Pager route={route} nextCursor={page?.next_cursor} />
      </section>
      {open.id && <DetailCard key={open.id} id={open.id} visit={visit} onClose={open.close} onDiscarded={discarded} />}
    </div>
  );
}

export function DeliveriesScreen({ visit }: { visit: Visit | undefined }): VNode | null {
  const counts = useLatestAnswer(visit, api.counts).answer;
  return visit ? <Deliveries visit={visit} counts={counts} /> : null;
}
