const MAX_EXAMPLES = 10;

export class Counts extends Map<string, number> {
  add(key: string, amount = 1): void {
    this.set(key, this.of(key) + amount);
  }

  of(key: string): number {
    return this.get(key) ?? 0;
  }

  sum(prefix = ''): number {
    return [...this].reduce((total, [key, count]) => total + (key.startsWith(prefix) ? count : 0), 0);
  }
}

/** What the app and the receiver saw for themselves, in the terms of Postern's labels. */
export class Ledger {
  sent = 0;
  /** By kind. */
  readonly calls = new Counts();
  readonly outcomes = new Counts();
  /** By "host result". */
  readonly requests = new Counts();
  /** Requests that repeat an earlier one, by host. */
  readonly repeats = new Counts();
  /** The sum of X-Retry-Attempts, by host. */
  readonly attempts = new Counts();
  readonly reloads = new Counts();
  /** Calls to the limited host that were delivered. */
  paced = 0;
  wrong = 0;
  readonly examples: string[] = [];

  fault(what: string): void {
    if (this.wrong++ < MAX_EXAMPLES) this.examples.push(what);
  }
}
