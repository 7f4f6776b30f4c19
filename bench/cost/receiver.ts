import { request } from '../../test/support/client.ts';
import { CORE } from '../rig/harness.ts';
import { sparePort } from '../rig/processes.ts';
import { runNginx } from '../rig/rivals.ts';

export interface Receiver {
  readonly port: number;
  /** So far, not counting the requests that ask. */
  counts(): Promise<{ connections: number; requests: number }>;
}

/**
 * nginx over TLS 1.3. It answers 200, and on /whole only once it has read the body. On /flaky it answers 503 to 30% of
 * requests, and on /flaky-empty those have no body.
 */
export async function startReceiver(at?: number): Promise<Receiver> {
  const [port, statusPort] = [at ?? (await sparePort()), await sparePort()];
  // `return` answers without waiting for the body. `mirror` reads all of it first; the 405 is empty_gif's to a POST.
  const http = `
    split_clients $request_id $fails { 30% 1; * 0; }
    server {
      listen 127.0.0.1:${port} ssl backlog=4096;
      location / { return 200 ok; }
      location /flaky { if ($fails) { return 503 unavailable; } return 200 ok; }
      location /flaky-empty { if ($fails) { return 503 $arg_none; } return 200 ok; }
      location /whole { mirror /nowhere; empty_gif; error_page 405 = @ok; }
      location /nowhere { internal; return 204; }
      location @ok { return 200 ok; }
    }
    server { listen 127.0.0.1:${statusPort}; location / { stub_status; } }`;
  await runNginx(http, statusPort, CORE.load, 8192);
  let asked = 0;
  const counts: Receiver['counts'] = async () => {
    const { text } = await request(statusPort, '/', { method: 'GET', headers: { Connection: 'close' } });
    const [, connections, requests] = /^ (\d+) \d+ (\d+)/m.exec(text) as RegExpExecArray;
    asked++;
    return { connections: Number(connections) - asked, requests: Number(requests) - asked };
  };
  return { port, counts };
}
