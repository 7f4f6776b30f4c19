/**
 * How much of a long run to do: `quick` in `npm test`, and `whole` in `npm run test:system`, which runs again each test
 * file that imports this.
 */
export const extent = <T>(quick: T, whole: T) => (process.env.POSTERN_TEST_WHOLE ? whole : quick);
