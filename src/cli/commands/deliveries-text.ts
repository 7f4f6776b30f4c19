import { printable } from '../../base/printable.ts';
import { REPLAY_RISKS } from '../../queue/records/replay-risks.ts';
import type { AttemptView, DeliveryDetail, DeliveryView } from '../../queue/records/views.ts';
import { WAITS } from '../../queue/records/waits.ts';
import type { Category, Skip } from '../../queue/store/store.ts';

/** JSON allows unprintable characters only inside strings, where the same escape keeps their value. */
export function json(value: unknown): string {
  return JSON.stringify(value, null, 2).split('\n').map(printable).join('\n');
}

export function table(rows: ReadonlyArray<readonly string[]>): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** Follows the number of dead letters that a bulk replay has left alone for this reason. */
export function skipText(why: Skip, category: Category | null): string {
  const how =
    why === 'delivered' || (why === 'expired' && category !== why) ? 'give their ids' : `add --category ${category}`;
  return `${why}, each for this reason: ${REPLAY_RISKS[why]} To send them all the same, ${how}.`;
}

export const time = (iso: string | null): string => (iso ? `${iso.slice(0, -5)}Z` : '');
const result = (attempt: AttemptView | null): string => String(attempt?.status ?? attempt?.error ?? '-');
const lines = (text: string): string[] => text.trimEnd().split(/\r?\n/).map(printable);

const tagsOf = ({ tags }: DeliveryView): string[] =>
  Object.entries(tags).map(([name, value]) => `${name}=${/[\s"]/.test(value) ? JSON.stringify(value) : value}`);

function status({ status: name, category, spared, delivered_at, last_attempt: last }: DeliveryView): string {
  const earlier = delivered_at && (name !== 'delivered' || last?.delivered === false);
  const notes = [category, earlier ? 'arrived earlier' : spared !== category && spared].filter(Boolean);
  return notes.length > 0 ? `${name} (${notes.join(', ')})` : name;
}

/** A status speaks for itself. */
const reach = ({ error, sent }: AttemptView): string => (error ? (sent ? ', may have arrived' : ', not sent') : '');

function section(title: string, body: string[]): string[] {
  return body.length > 0 ? ['', title, ...body.map((line) => `  ${line}`.trimEnd())] : [];
}

export function listText(deliveries: readonly DeliveryView[]): string {
  if (deliveries.length === 0) return 'No deliveries match.';
  // Tags come last, where neither their width nor their direction of writing can move another column.
  const tagged = deliveries.some((delivery) => tagsOf(delivery).length > 0);
  return table([
    ['ID', 'STATUS', 'DESTINATION', 'HOST', 'ATTEMPTS', 'LAST', 'ACCEPTED', tagged ? 'TAGS' : ''],
    ...deliveries.map((delivery) => [
      delivery.id,
      status(delivery),
      delivery.destination,
      delivery.host,
      String(delivery.attempts),
      result(delivery.last_attempt),
      time(delivery.created_at),
      tagsOf(delivery).join(' '),
    ]),
  ]).join('\n');
}

function requestLines({ method, request, unreadable }: DeliveryDetail): string[] {
  if (!request) return [`Unreadable: ${unreadable}`];
  const head = [`${method} ${request.url}`, ...request.headers.map(([name, value]) => `${name}: ${value}`)];
  if (request.body_bytes === 0) return head.map(printable);
  const body = request.body ?? `(a body of ${request.body_bytes} bytes; --reveal shows it and all that is masked)`;
  return [...head.map(printable), '', ...lines(body)];
}

function outcomeLines({ history, response_start, response_attempt, spared, waiting_for }: DeliveryDetail): string[] {
  const note = waiting_for ? WAITS[waiting_for] : spared && REPLAY_RISKS[spared];
  const source = response_attempt === null ? 'an earlier attempt' : `attempt ${response_attempt}`;
  const attempts = history.map((attempt) => [
    String(attempt.number),
    time(attempt.at),
    `${attempt.duration_ms} ms`,
    result(attempt) + reach(attempt),
    [attempt.request_id && `request id ${attempt.request_id}`, attempt.message].filter(Boolean).join('; '),
  ]);
  return [
    ...(note ? ['', note] : []),
    ...section('Attempts', table(attempts)),
    ...section(`Start of the response to ${source}`, response_start ? lines(response_start) : []),
  ];
}

/** What a search adds to its list, for each delivery: how it went, and why. */
export function outcomeText(delivery: DeliveryDetail): string {
  const how = delivery.recorded ? ', sync' : '';
  const next = delivery.next_attempt_at ? `, next attempt ${time(delivery.next_attempt_at)}` : '';
  const body = outcomeLines(delivery).filter(Boolean);
  if (body.length === 0) body.push('No attempt has been made.');
  if (delivery.unreadable) body.push(printable(`Unreadable: ${delivery.unreadable}`));
  return section(printable(`${delivery.id}: ${status(delivery)}${how}${next}`), body).join('\n');
}

export function detailText(delivery: DeliveryDetail): string {
  const facts = [
    ['Id', delivery.id],
    ['Retry id', delivery.retry_id],
    ['Status', status(delivery)],
    ['Recorded', delivery.recorded ? 'the app got its answer synchronously' : ''],
    ['Destination', delivery.destination],
    ['Host', delivery.host],
    ['Tags', tagsOf(delivery).join(' ')],
    ['Accepted', time(delivery.created_at)],
    ['First delivered', delivery.replayed_at ? time(delivery.delivered_at) : ''],
    ['Last replayed', time(delivery.replayed_at)],
    ['Next attempt', time(delivery.next_attempt_at)],
    ['Finished', time(delivery.finished_at)],
  ];
  return [
    ...table(facts.filter(([, value]) => value)),
    ...outcomeLines(delivery),
    ...section('Request', requestLines(delivery)),
  ].join('\n');
}
