import type { VNode } from 'preact';
import { filterOf, go, linkTo, type Route } from '../shared/route.ts';

const MAX_TRAIL = 200;

/** For each page that was reached by "Older", the cursor of the one before. The tab keeps it through a reload. */
const trail = (): Map<string, string> => new Map(JSON.parse(sessionStorage.getItem('trail') ?? '[]'));

export function Pager({ route, nextCursor }: { route: Route; nextCursor: string | null | undefined }): VNode | null {
  const { cursor = '' } = route;
  if (!cursor && !nextCursor) return null;
  const filter = filterOf(route);
  const before = trail().get(linkTo({ ...filter, cursor }));

  function older(): void {
    if (!nextCursor) return;
    const longer = trail().set(linkTo({ ...filter, cursor: nextCursor }), cursor);
    sessionStorage.setItem('trail', JSON.stringify([...longer].slice(-MAX_TRAIL)));
    go({ ...filter, cursor: nextCursor });
  }

  // A button that is `disabled` would drop the focus.
  return (
    <nav class="foot" aria-label="Pages">
      <button type="button" aria-disabled={!cursor} onClick={() => cursor && go({ ...filter, cursor: before })}>
        {/* A link from elsewhere says nothing of the page before. */}
        {cursor && before === undefined ? 'Newest' : 'Newer'}
      </button>
      <button type="button" aria-disabled={!nextCursor} onClick={older}>
        Older
      </button>
    </nav>
  );
}
