// Copies the version in package.json to the files that can't read it from there. `npm version` runs this.
import { readFileSync, writeFileSync } from 'node:fs';

const NUMBER = String.raw`\d+\.\d+\.\d+(?:-[\w.-]+?)?`;
const SIDECAR = ['image: postern:'];

/** Each file, and what stands just before each copy in it. */
const COPIES = {
  Dockerfile: ['^ARG VERSION='],
  'helm/postern/Chart.yaml': ['^version: ', '^appVersion: '],
  'helm/kustomize/capture.yaml': SIDECAR,
  'helm/kustomize/classic.yaml': SIDECAR,
  'helm/kustomize/native.yaml': SIDECAR,
  'README.md': ['postern-proxy-'],
  'docs/guide.md': [' TAG='],
  'docs/reference/chart.md': ['asks for the tag `'],
};

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

const texts = Object.entries(COPIES).map(([file, prefixes]) => {
  let text = readFileSync(file, 'utf8');
  for (const prefix of prefixes) {
    const copy = new RegExp(`(?<=${prefix})${NUMBER}(?=\\.tgz|[\\s\`])`, 'gm');
    if (!copy.test(text)) throw new Error(`${file} has no version after "${prefix}"; mend it, or scripts/version.js`);
    text = text.replace(copy, version);
  }
  return [file, text];
});
for (const [file, text] of texts) writeFileSync(file, text);
