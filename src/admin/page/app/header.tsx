import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { connectionProblem, paused, togglePause } from '../api/poll.ts';
import { bearer } from '../api/presence.ts';
import { signOut } from '../api/session.ts';
import { useKey } from '../shared/keys.ts';
import { go, type Route, type Visit } from '../shared/route.ts';

export const SCREENS: Record<Route['screen'], { readonly title: string; readonly link: string }> = {
  overview: { title: 'Overview', link: '#/' },
  deliveries: { title: 'Deliveries', link: '#/deliveries' },
};

function Search({ visit }: { visit: Visit }): VNode {
  const field = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    if (field.current) field.current.value = visit.route.search ?? '';
  }, [visit]);
  useKey('/', 'input, select, dialog', (event) => {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    field.current?.focus();
    field.current?.select();
  });

  function search(event: Event): void {
    event.preventDefault();
    go({ search: field.current?.value.trim() });
  }

  return (
    <search>
      <form onSubmit={search}>
        <input
          ref={field}
          id="search"
          type="search"
          aria-label="Search deliveries"
          aria-keyshortcuts="/"
          placeholder="Search by tag, key or id"
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
          // The browser would empty the box, and leave the list as the search made it.
          onKeyDown={(event) => event.key === 'Escape' && event.preventDefault()}
        />
        <kbd>/</kbd>
      </form>
    </search>
  );
}

function LiveButton(): VNode {
  const unlessPaused = connectionProblem.value ? ['Offline', 'bad'] : ['Live', 'good'];
  const [word, tone] = paused.value ? ['Not live', 'waiting'] : unlessPaused;
  return (
    <button
      id="live"
      class="plain"
      type="button"
      title={paused.value ? 'Start updating this page' : 'Stop updating this page'}
      onClick={togglePause}
    >
      <span class={`dot ${tone}`} /> <span>{word}</span>
    </button>
  );
}

/** There is no `visit` until the operator has signed in. */
export function Header({ visit }: { visit: Visit | undefined }): VNode {
  return (
    <header>
      <div class="bar">
        <p class="brand">
          <svg viewBox="0 0 24 24" aria-hidden="true">
            <path fill-rule="evenodd" d="M5 1h14a4 4 0 0 1 4 4v18H1V5a4 4 0 0 1 4-4zM8 23h8V12a4 4 0 0 0-8 0z" />
          </svg>
          Postern
        </p>
        {visit && (
          <>
            <nav id="views" aria-label="Views">
              {Object.entries(SCREENS).map(([screen, { title, link }]) => (
                <a
                  key={screen}
                  id={`to-${screen}`}
                  href={link}
                  aria-current={screen === visit.route.screen ? 'page' : undefined}
                >
                  {title}
                </a>
              ))}
            </nav>
            <Search visit={visit} />
            <div id="session">
              {bearer.value && bearer.value.access !== 'reveal' && (
                <p
                  id="access"
                  class="quiet"
                  title={`The token “${bearer.value.name}” has ${bearer.value.access} access`}
                >
                  {bearer.value.access === 'read' ? 'Read only' : 'No secrets'}
                </p>
              )}
              <LiveButton />
              <button class="plain" type="button" onClick={() => signOut()}>
                Sign out
              </button>
            </div>
          </>
        )}
      </div>
    </header>
  );
}
