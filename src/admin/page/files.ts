import appScript from './app.js?raw';
import page from './index.html?raw';
import style from './style.css?raw';
import viewScript from './view.js?raw';

/** All that is served without the token. It is the same for everyone, and holds no data. */
export const SHELL = new Map<string, readonly [type: string, text: string]>([
  ['/', ['text/html', page]],
  ['/style.css', ['text/css', style]],
  ['/app.js', ['text/javascript', appScript]],
  ['/view.js', ['text/javascript', viewScript]],
]);
