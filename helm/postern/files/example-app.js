// An app that knows nothing of Postern: only its environment sends fetch through the sidecar.
const url = process.argv[1];

async function send() {
  if (!url) return console.log('Set the chart value example.url, and a webhook goes there every 30 seconds.');
  try {
    const body = JSON.stringify({ type: 'example.ping', at: new Date() });
    const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
    console.log('status', response.status, 'attempts', response.headers.get('x-retry-attempts'), await response.text());
  } catch (error) {
    console.log('failed:', error.cause?.message ?? error.message);
  }
}

send();
setInterval(send, 30_000);
process.on('SIGTERM', () => process.exit(0));
