// The open delivery, and what can be done to it.
import { api, pathOf } from './api.js';
import { copy } from './clipboard.js';
import { ask } from './confirm.js';
import { curlCommand, wasUpgraded, whyNoCurl } from './curl.js';
import { $, element } from './dom.js';
import { DOUBTS } from './doubts.js';
import { facts, heading } from './facts.js';
import { emptyState } from './parts.js';
import { patch, setText } from './patch.js';
import { Poll } from './poll.js';
import { linkTo } from './route.js';
import { explain, onAction } from './status.js';

const REPLAY = { pending: 'Try now', delivered: 'Send again', dead: 'Replay' };
const GONE = ['No such delivery', 'It may have been discarded or have expired, or be in the store of another pod.'];

/** The id that was asked for, how to close it, and once they are read, the `delivery` and any `revealed` copy. */
let open;

function drawControls() {
  const { delivery, revealed } = open ?? {};
  $('actions').hidden = !delivery;
  $('curl').hidden = !revealed?.request;
  setText($('replay'), REPLAY[delivery?.status] ?? 'Replay');
  setText($('reveal'), revealed ? 'Mask secrets' : 'Reveal secrets');
}

function draw() {
  const { delivery, revealed } = open;
  const contents = revealed && { request: revealed.request };
  if (revealed?.attempts === delivery.attempts) contents.response_start = revealed.response_start;
  drawControls();
  patch($('detail-title'), heading(delivery));
  patch($('facts'), facts({ ...delivery, ...contents }));
}

function clear() {
  drawControls();
  $('detail-title').replaceChildren('Delivery');
  $('facts').replaceChildren();
}

const poll = new Poll(
  // Several deliveries can share a retry id, and the one on show must not change under the operator.
  () => api('GET', pathOf(open.delivery?.id ?? open.id)),
  (delivery) => {
    open.delivery = delivery;
    draw();
  },
  (error) => {
    if (!error.code) return;
    if (open.delivery) {
      if ($('detail').contains(document.activeElement)) $('detail').focus();
      open = { ...open, id: open.delivery.id, delivery: undefined, revealed: undefined };
      clear();
    }
    const gone = error.status === 404 || error.status === 405;
    const [title, why] = gone ? GONE : ['This delivery cannot be shown', explain(error)];
    const search = element('a', { href: linkTo({ search: open.id }) }, 'Search for this id');
    patch($('facts'), emptyState(title, element('p', '', why), search));
  },
);

export function openDetail(id, close) {
  if (open?.id !== id) {
    open = { id, close };
    clear();
  }
  $('detail').hidden = false;
  poll.start();
}

export function closeDetail() {
  poll.stop();
  open = undefined;
  $('detail').hidden = true;
  clear();
}

$('close').addEventListener('click', () => open.close());
document.addEventListener('keydown', ({ key, target }) => {
  if (key === 'Escape' && !target.closest('dialog, input')) open?.close();
});

onAction('reveal', async () => {
  const mine = open;
  mine.revealed = mine.revealed ? undefined : await api('GET', pathOf(mine.delivery.id), { reveal: true });
  if (open !== mine) return;
  if (mine.revealed?.request) {
    $('curl-tls').checked = wasUpgraded(mine.revealed);
    $('curl-choice').hidden = !mine.revealed.request.url.startsWith('http:');
  }
  // A selected secret would otherwise stay on show.
  getSelection().removeAllRanges();
  draw();
});

// Each change names the status that the operator saw, so that it does nothing if the delivery has moved on since.
onAction('replay', async () => {
  const { id, status, category, host } = open.delivery;
  const again = `${host} already has this one. It will get it a second time, with the same ids.`;
  const warning = status === 'delivered' ? again : DOUBTS.get(category);
  if (warning && !(await ask('Send it again?', element('p', '', warning), 'Send again', true))) return '';
  await api('POST', `${pathOf(id)}/replay`, { status, spare: !warning });
  return 'Replayed. The result will show under Attempts.';
});

onAction('discard', async () => {
  const mine = open;
  const { id, status, host } = mine.delivery;
  const loss = element('p', '', `This ${status} delivery to ${host} will be deleted. That cannot be undone.`);
  if (!(await ask('Discard it?', loss, 'Discard', true))) return '';
  await api('DELETE', pathOf(id), { status });
  if (open === mine) mine.close(id);
  return 'Discarded.';
});

onAction('copy-link', async () => {
  await copy(new URL(linkTo({ id: open.delivery.id }), location.href).href);
  return 'Link copied. It holds no token.';
});

onAction('copy-curl', async () => {
  const problem = whyNoCurl(open.revealed);
  if (problem) throw new Error(problem);
  await copy(curlCommand(open.revealed, $('curl-tls').checked));
  return 'Command copied, with its secrets.';
});
