// Signs the operator in and out, and shows the view that the address names.
import { api, hasToken, setToken, whenRefused } from './api.js';
import { withdrawQuestion } from './confirm.js';
import { deliveries } from './deliveries.js';
import { $, setCurrent } from './dom.js';
import { overview } from './overview.js';
import { setText } from './patch.js';
import { currentRoute, go } from './route.js';
import { say } from './status.js';

const VIEWS = { overview, deliveries };
const REFUSED = 'That token was not accepted.';

/** `moved` is false when the page has just been loaded, and the focus should stay where the browser put it. */
function show(moved) {
  const route = hasToken() ? currentRoute() : {};
  withdrawQuestion();
  // What is selected is spared by updates, and must not outlive its view.
  if (!document.activeElement.matches('input')) getSelection().removeAllRanges();
  $('sign-in').hidden = hasToken();
  for (const node of document.querySelectorAll('.signed-in')) node.hidden = !hasToken();
  for (const [name, view] of Object.entries(VIEWS)) {
    $(name).hidden = name !== route.view;
    setCurrent($(`to-${name}`), name === route.view);
    if (name !== route.view) view.hide();
  }
  $('search').value = route.search ?? '';
  document.title = `${VIEWS[route.view]?.title ?? 'Sign in'} · Postern`;
  VIEWS[route.view]?.show(route, moved);
  if (!hasToken()) $('token').focus();
  else if (moved && !document.activeElement.matches('body *:not([hidden], [hidden] *)'))
    $(`${route.view}-title`).focus();
}

function signOut(problem) {
  setToken(null);
  show(true);
  for (const view of Object.values(VIEWS)) view.forget();
  for (const node of document.querySelectorAll('[data-private], #problem')) node.replaceChildren();
  say('');
  setText($('sign-in-problem'), problem);
}

$('sign-in').addEventListener('submit', async (event) => {
  event.preventDefault();
  const token = $('token').value.trim();
  $('token').value = '';
  setText($('sign-in-problem'), '');
  // A header can hold nothing else, and `fetch` would fail as if Postern were down.
  if (!/^[\t -~\xa0-\xff]+$/.test(token)) return setText($('sign-in-problem'), REFUSED);
  try {
    await api('GET', 'overview', {}, token);
  } catch (error) {
    return setText($('sign-in-problem'), error.status === 401 ? REFUSED : error.message);
  }
  setToken(token);
  show(true);
});
$('sign-out').addEventListener('click', () => signOut(''));
whenRefused(() => signOut('The token is no longer accepted. Sign in again.'));

$('search-form').addEventListener('submit', (event) => {
  event.preventDefault();
  go({ search: $('search').value.trim() });
});
document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.ctrlKey || event.metaKey || event.target.closest('input, select, dialog')) return;
  event.preventDefault();
  $('search').focus();
  $('search').select();
});

addEventListener('hashchange', () => {
  setText($('failure'), '');
  show(true);
});
show(false);
