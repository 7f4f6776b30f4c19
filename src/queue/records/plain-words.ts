/**
 * The words that paths and the names of events are usually made of. No shape tells a word from a secret that someone made
 * up, so one that is not listed stays masked.
 */
const WORDS = new Set(
  `account action activity address agent alert analytics api app application appointment approval article asset attachment
  authorization automation balance batch billing booking build bulk calendar callback campaign cancel canceled cancelled
  capture cart catalog category channel charge chat checkout collection comment company complete completed confirm
  connection connector consumer contact content contract conversation conversion create created customer data database
  delete deleted delivery deployment device discount dispatch dispute document email employee endpoint enqueue event execute
  export external failed feedback file fulfillment function gateway graphql group handler hook import inbound incident
  incoming ingest insurance integration intent internal inventory invitation invoice issue item job listener location member
  membership merchant message messaging method metric monitor notification notify order organization outbound paid partner
  payment payout pipeline platform product production profile project provider public publish purchase receive receiver
  recipient record refund register registration release reminder report repository request reservation resource response
  sandbox schedule send service session setting settlement shipment shipping staging status subscribe subscriber
  subscription succeeded task template tenant ticket tracking transaction transfer trigger unsubscribe update updated upload
  user validate verification verify webhook workflow workspace`.split(/\s+/),
);

const isWord = (word: string): boolean =>
  [word, word.replace(/s$/, ''), word.replace(/es$/, ''), word.replace(/ies$/, 'y')].some((form) => WORDS.has(form));

/** As are `subscriptions`, `payment_intents`, `invoice.paid` and `sendMessage`. */
export function isPlain(text: string): boolean {
  return text.split(/[-_./]|(?<=[a-z])(?=[A-Z])/).every((word) => isWord(word.toLowerCase()));
}
