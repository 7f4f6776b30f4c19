/** The connections to a store's hosts, of which one is the primary. */
import type { ClientBase, ClientConfig, Pool, PoolClient } from 'pg';
import { hostUrls } from '../../config/schema/postgres-url.ts';
import type { StoreLogin } from '../../config/schema/store-settings.ts';
import { CONNECT_MS, clientConfig, NoPrimary, type UrlParser } from './connection.ts';

const INT8 = 20;
const READ_ONLY = { text: 'SHOW transaction_read_only', query_timeout: CONNECT_MS };

async function refuseStandby(client: ClientBase): Promise<void> {
  const { rows } = await client.query(READ_ONLY);
  if (rows[0].transaction_read_only === 'on')
    throw Object.assign(new Error('the server is read-only'), { code: '25006' });
}

export class Hosts {
  readonly #login: () => StoreLogin;
  readonly #count: number;
  readonly #pools = new Map<number, Pool>();
  /** The one that last gave a connection, which is asked first. */
  #current = 0;
  #closed = false;
  /** Loaded with the driver, by the first `connect`. */
  #parse: UrlParser | undefined;

  /** `login` is asked for each new connection. Its hosts must stay the same. */
  constructor(login: () => StoreLogin) {
    this.#login = login;
    this.#count = hostUrls(login().url).length;
  }

  config(host = this.#current): ClientConfig {
    const { url, password } = this.#login();
    return clientConfig({ url: hostUrls(url)[host] ?? url, password }, this.#parse as UrlParser);
  }

  async connect(): Promise<PoolClient> {
    const { default: pg } = await import('pg');
    this.#parse = (await import('pg-connection-string')).parse;
    const [first, errors] = [this.#current, [] as unknown[]];
    for (let i = 0; i < this.#count; i++) {
      if (this.#closed) throw new Error('it is closed');
      const host = (first + i) % this.#count;
      try {
        const client = await (this.#pools.get(host) ?? this.#createPool(pg, host)).connect();
        this.#current = host;
        return client;
      } catch (error) {
        errors[host] = error;
      }
    }
    throw this.#count === 1 ? errors[0] : new NoPrimary(errors);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#pools.values()].map((pool) => pool.end()));
  }

  #createPool(pg: typeof import('pg').default, host: number): Pool {
    const config = (): ClientConfig => this.config(host);
    /** The pool also makes clients inside its own callbacks, where an error would end the process. */
    class Client extends pg.Client {
      constructor() {
        let [settings, failure]: [ClientConfig, unknown] = [{}, undefined];
        try {
          settings = config();
        } catch (error) {
          failure = error;
        }
        super({
          ...settings,
          types: { getTypeParser: (oid: number) => (oid === INT8 ? Number : pg.types.getTypeParser(oid)) },
        });
        // A lost connection fails the query that is using it. An idle one just leaves the pool.
        this.on('error', () => {});
        if (failure)
          Object.assign(this, { connect: (done: (error: unknown) => void) => process.nextTick(done, failure) });
      }
    }
    const pool = new pg.Pool({
      Client,
      max: 4,
      allowExitOnIdle: true,
      connectionTimeoutMillis: CONNECT_MS,
      ...(this.#count > 1 && { onConnect: refuseStandby }),
    });
    this.#pools.set(
      host,
      pool.on('error', () => {}),
    );
    return pool;
  }
}
