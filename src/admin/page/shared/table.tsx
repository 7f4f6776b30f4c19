import type { ComponentChildren, RefObject, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { isPointedAt } from './pointer.ts';
import { isSelected } from './selection.tsx';

export interface Row {
  readonly key: string;
  readonly cells: ComponentChildren;
  /** Whether it is the one that is open. */
  readonly current?: boolean;
  /** Whether it has a second line. */
  readonly tall?: boolean;
}

interface ShownRow extends Row {
  readonly stale?: boolean;
}

const inUse = (node: Element): boolean => node.contains(document.activeElement) || isSelected(node);

/** A row that has gone but is in use stays, below the one that it followed. */
function withRowsInUse(rows: readonly Row[], before: readonly ShownRow[], body: Element | null): ShownRow[] {
  const shown: ShownRow[] = [...rows];
  let last = -1;
  for (const [index, row] of before.entries()) {
    const place = shown.findIndex(({ key }) => key === row.key);
    const node = body?.children[index];
    if (place >= 0) last = place;
    else if (node && inUse(node)) shown.splice(++last, 0, { ...row, stale: true });
  }
  return shown;
}

/** A row that is moved loses its selection, and in some browsers the focus. This gives both back after a render. */
function useFocusAndSelectionKept(body: RefObject<Element | null>): void {
  const focused = document.activeElement;
  const selection = getSelection();
  const { anchorNode, anchorOffset = 0, focusNode, focusOffset = 0, isCollapsed } = selection ?? {};
  const inBody = (node: Node | null | undefined): node is Node => Boolean(node && body.current?.contains(node));
  useLayoutEffect(() => {
    if (focused instanceof HTMLElement && inBody(focused) && document.activeElement === document.body)
      focused.focus({ preventScroll: true });
    const moved = selection?.anchorNode !== anchorNode || selection?.focusNode !== focusNode;
    if (!isCollapsed && moved && inBody(anchorNode) && inBody(focusNode))
      selection?.setBaseAndExtent(anchorNode, anchorOffset, focusNode, focusOffset);
  });
}

/** While the pointer aims at them, the rows keep their places and heights, with what is new of each. A new `list` starts afresh. */
export function useSteadyRows(fresh: readonly Row[], body: RefObject<Element | null>, list: string): readonly Row[] {
  const shown = useRef({ rows: fresh, list });
  const byKey = new Map(fresh.map((row) => [row.key, row]));
  const steady = shown.current.list === list && isPointedAt(body.current);
  function updated(row: Row): Row {
    const latest = byKey.get(row.key);
    return latest && latest.tall === row.tall ? latest : row;
  }
  shown.current = { rows: steady ? shown.current.rows.map(updated) : fresh, list };
  return shown.current.rows;
}

interface Props {
  readonly id: string;
  readonly rows: readonly Row[];
  readonly body: RefObject<HTMLTableSectionElement | null>;
  readonly onClick?: (event: MouseEvent) => void;
}

/** Rows that come, go and change places without taking away the focus or a selection. */
export function TableBody({ id, rows, body, onClick }: Props): VNode {
  const shown = useRef<ShownRow[]>([]);
  shown.current = withRowsInUse(rows, shown.current, body.current);
  useFocusAndSelectionKept(body);
  return (
    // biome-ignore lint/a11y/useKeyWithClickEvents: a click on a row is only a wider target for the link in it
    <tbody ref={body} id={id} onClick={onClick}>
      {shown.current.map(({ key, cells, current, stale }) => (
        <tr key={key} data-key={key} class={stale ? 'stale' : undefined} aria-current={current || undefined}>
          {cells}
        </tr>
      ))}
    </tbody>
  );
}
