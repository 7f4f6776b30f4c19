import { stripVTControlCharacters, styleText } from 'node:util';

// Node 20's styleText colours a pipe too.
const coloured = process.stdout.isTTY && process.stdout.hasColors();
let steps = 0;

export const paint = (style: Parameters<typeof styleText>[0], text: string): string =>
  coloured ? styleText(style, text) : text;
export const heading = (text: string): void => console.log(`\n${paint('bold', `${++steps}. ${text}`)}`);
export const line = (text: string): void => console.log(`   ${text}`.trimEnd());
export const titles = (...names: string[]): string[] => names.map((name) => paint('dim', name));

export function table(rows: string[][]): void {
  const width = (cell: string): number => stripVTControlCharacters(cell).length;
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => width(row[column]))));
  for (const row of rows) line(row.map((cell, column) => cell + ' '.repeat(widths[column] - width(cell))).join('  '));
}
