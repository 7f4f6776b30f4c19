import { type Paint, paintFor } from '../base/colour.ts';
import { printable } from '../base/printable.ts';

export interface Screen {
  /** Infinite unless it is a terminal that knows its size, as one without a window does not. */
  readonly columns: number;
  readonly rows: number;
  readonly paint: Paint;
}

/** Read for each line or frame, since a window can be resized. */
export function screen(): Screen {
  const { columns, rows } = process.stdout;
  return {
    columns: columns || Number.POSITIVE_INFINITY,
    rows: rows || Number.POSITIVE_INFINITY,
    paint: paintFor(process.stdout, process.env),
  };
}

export const tell = (text: string): void => console.error(printable(text));

/** A reader such as `head` may close the pipe early, and the command still finishes its work. */
export function ignoreClosedPipe(): void {
  process.stdout.on('error', () => {});
}

/** Ctrl-C and a reader such as `head` are how a command that runs on is meant to end. */
export function endWhenAsked(): void {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(0));
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') process.exit(0);
    console.error(`postern: cannot write the output: ${error.message}`);
    process.exit(1);
  });
}

/** Waits for the write, so that nothing piles up behind a slow reader. If it fails, `endWhenAsked` ends the process. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(text, (error) => error || resolve()));
}

/** In at most five characters, up to a day. */
export function duration(ms: number): string {
  if (ms < 999.5) return `${ms < 9.95 ? Number(ms.toFixed(1)) : Math.round(ms)}ms`;
  if (ms < 99_950) return `${(ms / 1000).toFixed(1)}s`;
  return ms < 9_999_500 ? `${Math.round(ms / 1000)}s` : `${Math.round(ms / 60_000)}m`;
}
