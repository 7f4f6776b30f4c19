const CODES = { red: 31, green: 32, yellow: 33, dim: 2, bold: 1 } as const;

export type Colour = keyof typeof CODES;
export type Paint = (colour: Colour | undefined, text: string) => string;

const plain: Paint = (_, text) => text;
const coloured: Paint = (colour, text) => (colour ? `\x1b[${CODES[colour]}m${text}\x1b[0m` : text);

/** Colours only on a terminal, and not if the user has asked for none. */
export function paintFor({ isTTY }: { readonly isTTY?: boolean }, env: NodeJS.ProcessEnv): Paint {
  return isTTY && !env.NO_COLOR && env.TERM !== 'dumb' ? coloured : plain;
}
