// Tells the operator whether the page is up to date, and what came of an action.
import { hasToken } from './api.js';
import { $ } from './dom.js';
import { setText } from './patch.js';
import { refresh, togglePause, watchPolls } from './poll.js';

const NOTICE_MS = 6000;

let timer;

/** A failure stays until the next action or the next view. */
export function say(text, failed = false) {
  clearTimeout(timer);
  setText($('notice'), failed ? '' : text);
  setText($('failure'), failed ? text : '');
  if (text && !failed) timer = setTimeout(() => say(''), NOTICE_MS);
}

/** Runs `action` on a click, and says what it returns or throws. A second click must see what the first one did. */
export function onAction(id, action) {
  let busy = false;
  $(id).addEventListener('click', async () => {
    if (busy) return;
    busy = true;
    say('');
    try {
      say((await action()) ?? '');
    } catch (error) {
      if (hasToken()) say(error.message, true);
    }
    await refresh().finally(() => {
      busy = false;
    });
  });
}

export const explain = ({ code, message }) =>
  code === 'store_unavailable' ? `The store is unavailable: ${message}` : message;

watchPolls(({ paused, errors }) => {
  // Postern's own refusals are shown where their data would have been.
  const lost = errors.find(({ code }) => code === undefined);
  setText($('problem'), lost ? `${lost.message} What is shown here may be out of date.` : '');
  const [word, tone] = paused ? ['Paused', 'waiting'] : lost ? ['Offline', 'bad'] : ['Live', 'good'];
  setText($('live-word'), word);
  $('live-dot').className = `dot ${tone}`;
  $('live').title = paused ? 'Resume updates' : 'Pause updates';
});
$('live').addEventListener('click', togglePause);
