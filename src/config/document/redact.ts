/**
 * What of a config's own text a message may show. A secret can be pasted anywhere, and messages go to logs and CI. So
 * text is shown only if it has the look of a name or a number, and the line number does the rest.
 */

export const HIDDEN = '…';

/** `retry`, `maxAttempts`, `TraceId`, `API`, `café`, `v2`, `sha256`, `oauth2`, `2`. */
const WORD =
  /^\$?(\p{Lu}?\p{Ll}{1,14}(\p{Lu}\p{Ll}{1,13}){0,3}(\p{Lu}{1,4})?|\p{Lu}{1,8}|\p{L}{0,4}\d{1,3}\p{Ll}?|oauth2|\d{1,5})$/u;
const MAX_WORDS = 6;
const MAX_LENGTH = 64;

export function isPlainName(text: string): boolean {
  if (text.length > MAX_LENGTH || /^(whs(ec|k)|[spr]k|gh[pousr]|xox[a-z])[_-]/.test(text)) return false;
  const words = text.split(/[-_. [\]*?]+|^\$\B|:$/).filter(Boolean);
  return words.length > 0 && words.length <= MAX_WORDS && words.every((word) => WORD.test(word));
}

export const redact = (name: string): string => (isPlainName(name) ? name : HIDDEN);

/** `0`, `30 sex`, `10.0.0.0/33`. */
export function isPlainNumber(text: string): boolean {
  return /^[-+]?[\d.,:/-]{1,18}( ?[a-zA-Z]{1,3})?$/.test(text) && !/\d{6}/.test(text);
}

/** Whether text that should name a file looks as though it does. */
export function isPlainPath(name: string): boolean {
  if (name.length > 1024 || /[\p{Cc}@=+]|:\S*\//u.test(name)) return false;
  const inUsualFolder = /^(\.{1,2}|~|\/(run|var|etc|tmp|home|opt|mnt|usr|srv|data|Users))\//.test(name);
  return inUsualFolder || /\.[a-z][a-z\d]{1,4}$/.test(name) || name.split(/[/*]/).filter(Boolean).every(isPlainName);
}
