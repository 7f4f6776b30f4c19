import type { RefObject, VNode } from 'preact';
import type { DeliveryView } from '../../answers.ts';
import { Badge, resultOf, TagList, Time } from '../shared/parts.tsx';
import { linkTo, listOptionsOf, type Route } from '../shared/route.ts';
import { LiveText } from '../shared/selection.tsx';
import { TableBody } from '../shared/table.tsx';

const NOTES: Partial<Record<string, string>> = { response: 'sending', earlier: 'in line', pause: 'paused' };

function DeliveryCells({ delivery, route }: { delivery: DeliveryView; route: Route }): VNode {
  return (
    <>
      <td class="name">
        <a class="open" href={linkTo({ ...route, id: delivery.id })}>
          {delivery.host}
        </a>
        <small class="quiet">
          {delivery.destination}
          {delivery.recorded && ' · recorded'}
        </small>
      </td>
      <td class="tagged">
        <TagList tags={delivery.tags} />
      </td>
      <td class="state">
        <Badge
          state={delivery.status}
          detail={delivery.category ?? (delivery.waiting_for && NOTES[delivery.waiting_for])}
        />
      </td>
      <LiveText tag="td" class="result" data-label="Last result">
        {resultOf(delivery.last_attempt)}
      </LiveText>
      <LiveText tag="td" class="number attempts" data-label="Attempts">
        {delivery.attempts}
      </LiveText>
      <td class="when number quiet">
        <Time iso={delivery.created_at} />
      </td>
    </>
  );
}

/** The link that opens a row's delivery. */
export const linkIn = (row: Element | null | undefined): HTMLElement | undefined =>
  row?.querySelector<HTMLElement>('.open') ?? undefined;

function openRow({ target }: MouseEvent): void {
  if (target instanceof Element && !target.closest('a') && getSelection()?.isCollapsed)
    linkIn(target.closest('tr'))?.click();
}

interface Props {
  readonly deliveries: readonly DeliveryView[];
  readonly route: Route;
  readonly openId: string | undefined;
  readonly body: RefObject<HTMLTableSectionElement | null>;
}

export function DeliveryTable({ deliveries, route, openId, body }: Props): VNode {
  const rows = deliveries.map((delivery) => ({
    key: delivery.id,
    current: delivery.id === openId,
    cells: <DeliveryCells delivery={delivery} route={route} />,
  }));
  return (
    // By its key, a row that is in use does not stay on into another list.
    <table key={linkTo(listOptionsOf(route))} class="stacks">
      <thead>
        <tr>
          <th>Receiver</th>
          <th>Tags</th>
          <th>Status</th>
          <th>Last result</th>
          <th class="number attempts">Attempts</th>
          <th class="number">Accepted</th>
        </tr>
      </thead>
      <TableBody id="rows" body={body} rows={rows} onClick={openRow} />
    </table>
  );
}
