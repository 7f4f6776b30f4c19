/** One value's link in a `LinkedList`. */
export class Link<T> {
  value: T | undefined;
  before: Link<T> = this;
  after: Link<T> = this;
}

/**
 * Values in the order they came, any of which can leave at once. A `Set` does the same, but each table that it outgrows
 * points to the next, so on a call's path it would keep finished calls alive until a full garbage collection.
 */
export class LinkedList<T extends object> {
  size = 0;
  readonly #ends = new Link<T>();

  get first(): Link<T> | undefined {
    return this.size > 0 ? this.#ends.after : undefined;
  }

  /** Before `next`, or else at the end. */
  add(value: T, next: Link<T> = this.#ends): Link<T> {
    const link = new Link<T>();
    link.value = value;
    link.before = next.before;
    link.after = next;
    link.before.after = link;
    next.before = link;
    this.size++;
    return link;
  }

  /** Gives the value, unless it had left already. */
  remove(link: Link<T> | undefined): T | undefined {
    const value = link?.value;
    if (!link || !value) return undefined;
    link.before.after = link.after;
    link.after.before = link.before;
    link.before = link;
    link.after = link;
    link.value = undefined;
    this.size--;
    return value;
  }

  values(): T[] {
    const values: T[] = [];
    for (let link = this.#ends.after; link.value; link = link.after) values.push(link.value);
    return values;
  }
}
