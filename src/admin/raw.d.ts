/** A file's text. scripts/build.js puts it in the bundle. */
declare module '*?raw' {
  const text: string;
  export default text;
}
