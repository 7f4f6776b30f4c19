import { randomBytes } from 'node:crypto';

const LENGTH = 36;
const AT_ONCE = 128;
const DASHES = [8, 13, 18, 23];
const [VERSION, VARIANT] = [14, 19];

const stock = Buffer.alloc(AT_ONCE * LENGTH);
let used = stock.length;

function restock(): void {
  const random = randomBytes(stock.length / 2);
  stock.write(random.toString('hex'), 'latin1');
  for (let at = 0; at < stock.length; at += LENGTH) {
    for (const dash of DASHES) stock[at + dash] = '-'.charCodeAt(0);
    stock[at + VERSION] = '4'.charCodeAt(0);
    stock[at + VARIANT] = '89ab'.charCodeAt((random[(at + VARIANT) >> 1] as number) & 3);
  }
  used = 0;
}

/**
 * A UUID v4, for the ids that every call gets. Node's `randomUUID` gives twenty short strings in a chain, which take
 * several times as long to make and join, and which a waiting call would keep.
 */
export function newUuid(): string {
  if (used === stock.length) restock();
  used += LENGTH;
  return stock.toString('latin1', used - LENGTH, used);
}
