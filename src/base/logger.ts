export type Level = 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal';

/** `fields` are plain data, and those that are undefined are left out. */
export interface LogMethod {
  (message: string): void;
  (fields: object, message: string): void;
}

export type Logger = Readonly<Record<Level, LogMethod>>;
