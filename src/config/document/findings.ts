import { type Advice, formatPath, type Path, type Problem, type ProblemFacts } from './problems.ts';
import { HIDDEN } from './redact.ts';

/** Where a key or an item is written, and where its own are. */
export interface Place {
  readonly line: number | undefined;
  readonly parts?: ReadonlyMap<string | number, Place> | undefined;
}

/** All that a message needs of the file, as plain data. */
export interface Places {
  readonly file: string;
  readonly root: Place;
}

function find(root: Place, path: Path): { depth: number; line: number | undefined } {
  let [place, depth] = [root, 0];
  for (const step of path) {
    const part = place.parts?.get(step);
    if (!part) break;
    place = part;
    depth++;
  }
  return { depth, line: place.line };
}

export interface ProblemOptions extends ProblemFacts {
  /** Leaves out the last key: one with no value is often the rest of a secret that had a comma or a line break in it. */
  readonly unnamed?: boolean;
}

/** A problem at `path`, or at the part of `defaults` that a destination inherited it from. */
export function problemAt({ file, root }: Places, path: Path, message: string, options: ProblemOptions = {}): Problem {
  const { unnamed, ...facts } = options;
  let [place, found] = [path, find(root, path)];
  if (path[0] === 'destinations' && path.length > 2 && found.depth < path.length) {
    const inherited = ['defaults', ...path.slice(2)];
    const there = find(root, inherited);
    if (there.depth > 1 && there.depth + 1 > found.depth) [place, found] = [inherited, there];
  }
  return { file, line: found.line, key: formatPath(unnamed ? place.with(-1, HIDDEN) : place), message, ...facts };
}

/** Somewhere to put what is wrong, so that loading goes on to find the rest. */
export class Findings implements Advice {
  readonly problems: Problem[] = [];
  readonly warnings: Problem[] = [];
  readonly notes: Problem[] = [];
  readonly places: Places;

  constructor(places: Places) {
    this.places = places;
  }

  fail(path: Path, message: string, options?: ProblemOptions): undefined {
    this.problems.push(problemAt(this.places, path, message, options));
  }

  warn(path: Path, message: string, options?: ProblemOptions): void {
    this.warnings.push(problemAt(this.places, path, message, options));
  }

  note(path: Path, message: string): void {
    this.notes.push(problemAt(this.places, path, message));
  }
}
