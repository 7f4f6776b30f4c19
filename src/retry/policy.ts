export interface Backoff {
  readonly initialDelay: number;
  readonly multiplier: number;
  readonly maxDelay: number;
  readonly jitter: { readonly min: number; readonly max: number; readonly plus: number };
}

export interface Rule {
  readonly statuses: ReadonlySet<number>;
  /** Each field's path in the response's JSON, and the pattern for its value, split at each `*`. */
  readonly json: readonly { readonly path: readonly string[]; readonly pattern: readonly string[] }[];
  readonly maxAttempts: number;
}

export interface RetryPolicy extends Backoff {
  readonly maxAttempts: number;
  /** `statuses` less `except`. */
  readonly statuses: ReadonlySet<number>;
  readonly unsafe: 'always' | 'keyed' | 'never';
  readonly rules: readonly Rule[];
}
