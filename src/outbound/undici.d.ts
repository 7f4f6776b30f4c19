/** undici's index also loads fetch, WebSocket, caches and mocks, which would double start-up time. */
declare module 'undici/lib/dispatcher/client.js' {
  export { Client as default } from 'undici';
}
