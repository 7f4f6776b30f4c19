import type { Writable } from 'node:stream';
import { type Logger, pino } from 'pino';

const BATCH_MS = 10;
const BATCH_CHARS = 32 * 1024;
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const FLUSH_WAIT_MS = 1000;

/** Writes lines in batches. If the reader stalls, lines are dropped and counted: logging must never hold up a call. */
export class LogOutput {
  readonly #stream: Writable;
  #batch = '';
  #lines = 0;
  #dropped = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Writable) {
    this.#stream = stream;
    // A reader that has gone away is no reason to stop delivering.
    stream.on('error', () => {});
  }

  write(line: string): void {
    this.#batch += line;
    this.#lines++;
    if (this.#batch.length >= BATCH_CHARS) this.#send();
    else this.#timer ??= setTimeout(() => this.#send(), BATCH_MS);
  }

  /** Resolves once all is written, or the reader has had long enough. */
  drain(): Promise<void> {
    this.#send();
    return new Promise((resolve) => {
      setTimeout(resolve, FLUSH_WAIT_MS).unref();
      this.#stream.write('', () => resolve());
    });
  }

  #send(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#stream.writableLength > MAX_BACKLOG_BYTES) {
      this.#dropped += this.#lines;
    } else {
      const note = {
        level: 'warn',
        time: Date.now(),
        lines: this.#dropped,
        msg: 'log lines were dropped because standard output was not being read',
      };
      this.#stream.write(Buffer.from(this.#dropped > 0 ? `${JSON.stringify(note)}\n${this.#batch}` : this.#batch));
      this.#dropped = 0;
    }
    this.#batch = '';
    this.#lines = 0;
  }
}

export function createLogger(level: string, output: LogOutput): Logger {
  return pino({ level, base: null, formatters: { level: (label) => ({ level: label }) } }, output);
}
