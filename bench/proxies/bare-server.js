// The yardstick for start-up time.
import http from 'node:http';

http.createServer((_request, response) => response.end('ok\n')).listen(process.argv[2], '127.0.0.1');
