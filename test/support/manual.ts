// Reads the manual's code blocks, so that tests run what a reader would copy.
import { readdirSync, readFileSync } from 'node:fs';
import { parse } from 'yaml';

const inDocs = readdirSync('docs', { recursive: true }).map((name) => `docs/${name}`);
export const PAGES = [...readdirSync('.'), ...inDocs].filter((name) => name.endsWith('.md'));

/** A page's fenced blocks, in order. `file` is the name that a YAML block gives itself in its first line. */
export function blocksOf(page: string) {
  const blocks = [];
  let heading = '';
  const parts = readFileSync(page, 'utf8').matchAll(/^#+ ([^\n]*)|^( *)```(\w*)\n(.*?)^\2```/gms);
  for (const [, title, indent, language, indented] of parts) {
    if (title) heading = title;
    else {
      const text = indented.replaceAll(new RegExp(`^${indent}`, 'gm'), '');
      blocks.push({ page, heading, language, text, file: /^# (\S+\.yaml)\n/.exec(text)?.[1] });
    }
  }
  return blocks;
}

/** A YAML block is Postern's config, unless it is named values.yaml. */
const isValues = ({ file }) => file === 'values.yaml';

const yaml = PAGES.flatMap(blocksOf).filter(({ language }) => /^ya?ml$/.test(language));
export const CONFIGS = yaml.filter((block) => !isValues(block));
export const VALUES = yaml.filter(isValues).map((block) => ({ ...block, values: parse(block.text) }));

/** A `console` block's command, and a pattern for the lines that it shows. `…` is any text, and a UUID is any one UUID. */
export function transcriptOf(text: string) {
  const [command, ...lines] = text.trimEnd().split('\n');
  let ids = 0;
  const source = lines
    .map(
      (line) =>
        `^${line
          .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
          .replaceAll('…', '.*')
          .replace(/ +/g, ' +')} *$`,
    )
    .join('[^]*?')
    .replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g, () => (ids++ === 0 ? '(?<id>[\\da-f-]{36})' : '\\k<id>'));
  return { command: command.replace(/^\$ /, ''), output: new RegExp(source, 'm') };
}

/**
 * A how-to that does a whole job, both ways. `plain` is its first config, and the commands that end by serving it. Under "In
 * Kubernetes" are its values, with the commands before and after them. `curl` is the command that calls `host`.
 */
export function recipe(name: string) {
  const blocks = blocksOf(`docs/how-to/${name}.md`);
  const first = (matches) => blocks.find(matches)?.text;
  const inKubernetes = blocks.filter(({ heading }) => heading === 'In Kubernetes');
  const texts = inKubernetes.map(({ text }) => text);
  const at = inKubernetes.findIndex(isValues);
  const curl = first(({ text }) => text.startsWith('curl -i '));
  return {
    plain: {
      config: first(({ language }) => language === 'yaml'),
      commands: first(({ text }) => text.includes('postern serve')),
    },
    setUp: texts.slice(0, at).join(''),
    values: texts[at],
    after: texts.slice(at + 1),
    curl,
    host: curl && /^curl -i http:\/\/127\.0\.0\.1:4780\/to\/([^/]+)/.exec(curl)[1],
  };
}
