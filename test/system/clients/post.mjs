// Usage: URL BODY. Posts with fetch, and prints the status, the attempts and the id.
const [url, body] = process.argv.slice(2);
const response = await fetch(url, { method: 'POST', body });
await response.arrayBuffer();
console.log(`${response.status} ${response.headers.get('x-retry-attempts')} ${response.headers.get('x-retry-id')}`);
