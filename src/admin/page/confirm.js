// Asks before anything is sent or deleted. The focus starts on Cancel.
import { $, nodesOf } from './dom.js';

const dialog = $('confirm');
let asking = false;

/** A question that comes while another is open is declined, so that one click never answers two. */
export async function ask(title, content, verb, dangerous = false) {
  if (asking) return false;
  asking = true;
  $('confirm-title').textContent = title;
  $('confirm-text').replaceChildren(...nodesOf([content]));
  Object.assign($('confirm-yes'), { textContent: verb, className: dangerous ? 'primary danger' : 'primary' });
  dialog.returnValue = '';
  dialog.showModal();
  $('confirm-no').focus();
  return new Promise((resolve) => {
    const answer = () => {
      asking = false;
      $('confirm-text').replaceChildren();
      resolve(dialog.returnValue === 'yes');
    };
    dialog.addEventListener('close', answer, { once: true });
  });
}

export const withdrawQuestion = () => dialog.close('');

$('confirm-yes').addEventListener('click', () => dialog.close('yes'));
$('confirm-no').addEventListener('click', withdrawQuestion);
