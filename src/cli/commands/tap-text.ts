import type { Colour } from '../../base/colour.ts';
import { printable } from '../../base/printable.ts';
import type { Outcome } from '../../pipeline/stage.ts';
import type { AttemptEvent, CallEvent, TapEvent } from '../../telemetry/live/events.ts';
import { keyValue } from '../../telemetry/log/text.ts';
import { duration, type Screen } from '../terminal.ts';

type Piece = readonly [text: string, colour?: Colour];

const INDENT = '    ';
const COLOURS: Partial<Record<Outcome, Colour>> = { delivered: 'green', queued: 'yellow', deduplicated: 'dim' };

const outcomeOf = ({ outcome, will_retry }: CallEvent): Piece =>
  will_retry ? ['will retry', 'yellow'] : [outcome, COLOURS[outcome] ?? 'red'];

function piecesOf(event: CallEvent | AttemptEvent): Piece[] {
  const { at, method, url, status, error, detail, stored, tags } = event;
  const [what, colour]: Piece = event.type === 'call' ? outcomeOf(event) : [`attempt ${event.attempt}`, 'dim'];
  const pieces: Piece[] = [
    [at.slice(11, -1), 'dim'],
    [what.padEnd(12), colour],
    [String(status ?? '---')],
    [duration(event.duration_ms).padStart(5)],
    [`${method ?? '-'} ${url ?? '-'}`],
    ...Object.entries(tags).map(([name, value]): Piece => [keyValue(name, value), 'bold']),
  ];
  if (event.type === 'call') pieces.push([keyValue('attempts', event.attempts)]);
  if (stored) pieces.push(['stored']);
  if (error) pieces.push([keyValue('error', error), 'red']);
  pieces.push([keyValue('retry_id', event.retry_id), 'dim']);
  // Word by word, so that a long explanation folds like the rest.
  if (detail) pieces.push(...`(${detail})`.split(' ').map((word): Piece => [word]));
  return pieces;
}

/** One line; on a terminal that is too narrow for it, folded between its parts, so that an id can be copied whole. */
export function tapText(event: Exclude<TapEvent, { type: 'end' }>, { columns, paint }: Screen): string {
  const pieces: Piece[] =
    event.type === 'dropped'
      ? [
          [event.at.slice(11, -1), 'dim'],
          [`${event.lines} ${event.lines === 1 ? 'line was' : 'lines were'} dropped:`, 'yellow'],
          ['this reader is too slow.', 'yellow'],
          ['Narrow the tap with a filter.', 'yellow'],
        ]
      : piecesOf(event);
  let [text, used] = ['', 0];
  for (const [raw, colour] of pieces) {
    const piece = printable(raw);
    const folds = used > 0 && used + 1 + piece.length > columns;
    text += `${folds ? `\n${INDENT}` : used > 0 ? ' ' : ''}${paint(colour, piece)}`;
    used = (folds ? INDENT.length : used && used + 1) + piece.length;
  }
  return `${text}\n`;
}
