import { existsSync } from 'node:fs';

/**
 * The file or folder that a variable or flag names. An env file or a manifest, unlike a shell, leaves quotes, white space
 * and `~` in it. A name that exists as written means itself.
 */
export function pathIn(text: string): string {
  if (existsSync(text)) return text;
  const name = text.trim().replace(/^(["'])(.*)\1$/, '$2');
  const { HOME } = process.env;
  return HOME && name.startsWith('~/') ? HOME + name.slice(1) : name;
}
