// Asks before anything is sent or deleted. The focus starts on Cancel.
import { $, nodesOf } from './dom.js';

const dialog = $('confirm');

export function ask(title, content, verb, dangerous = false) {
  $('confirm-title').textContent = title;
  $('confirm-text').replaceChildren(...nodesOf([content]));
  Object.assign($('confirm-yes'), { textContent: verb, className: dangerous ? 'primary danger' : 'primary' });
  dialog.returnValue = '';
  dialog.showModal();
  $('confirm-no').focus();
  return new Promise((resolve) => {
    const answer = () => {
      $('confirm-text').replaceChildren();
      resolve(dialog.returnValue === 'yes');
    };
    dialog.addEventListener('close', answer, { once: true });
  });
}

export const withdrawQuestion = () => dialog.close('');

$('confirm-yes').addEventListener('click', () => dialog.close('yes'));
$('confirm-no').addEventListener('click', withdrawQuestion);
