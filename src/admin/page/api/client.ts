// The admin API, as typed calls.
import type {
  BulkReplay,
  DeliveryDetail,
  ErrorBody,
  HostBacklogs,
  Overview,
  Page,
  Pause,
  Pauses,
  Status,
  StoreCounts,
  TokenAccess,
} from '../../answers.ts';
import { signOut, token } from './session.ts';

const READ_TIMEOUT_MS = 20_000;

type Options = Readonly<Record<string, string | number | boolean>>;

/** Postern's own answer, other than success. Any other error means that it was not reached. */
export class ApiError extends Error {
  readonly status: number;
  readonly code: string;

  constructor(status: number, { code, message }: ErrorBody['error']) {
    super(message);
    this.status = status;
    this.code = code;
  }

  /** The message, for a place where nothing else says what failed. */
  get explanation(): string {
    return this.code === 'store_unavailable' ? `The store is unavailable: ${this.message}` : this.message;
  }
}

export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof ApiError && statuses.includes(error.status);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** `fetch` takes one character for each byte. */
const asHeaderText = (text: string): string => String.fromCharCode(...new TextEncoder().encode(text));

/** Of a 204, it gives the headers. */
async function request<Answer>(
  method: string,
  path: string,
  options: Options = {},
  bearer = token.peek(),
): Promise<Answer> {
  const query = new URLSearchParams(Object.entries(options).map(([name, value]) => [name, String(value)]));
  let response: Response;
  let text: string;
  try {
    response = await fetch(`v1/${path}?${query}`, {
      method,
      headers: { Authorization: `Bearer ${asHeaderText(bearer ?? '')}` },
      // A change goes on whether or not anyone waits for it, and only its answer says how it ended.
      signal: method === 'GET' ? AbortSignal.timeout(READ_TIMEOUT_MS) : null,
    });
    text = await response.text();
  } catch {
    const doubt = method === 'GET' ? '' : ' The change may have been made even so.';
    throw new Error(`Postern does not answer. Check that it is running, and any port-forward to it.${doubt}`);
  }
  const { status, ok, headers } = response;
  if (status === 401 && bearer === token.peek()) signOut('The token is no longer accepted. Sign in again.');
  const body: unknown =
    headers.get('content-type')?.startsWith('application/json') && text ? JSON.parse(text) : undefined;
  if (status === 204) return headers as Answer;
  if (ok && body) return body as Answer;
  const error = (body as Partial<ErrorBody> | undefined)?.error;
  throw error?.code ? new ApiError(status, error) : new Error(`Something in front of Postern answered ${status}.`);
}

const pathOf = (id: string): string => `deliveries/${encodeURIComponent(id)}`;

/** A change to one delivery names the `status` that the operator saw, and does nothing if it has moved on since. */
export const api = {
  access: (bearer?: string) => request<TokenAccess>('GET', 'access', {}, bearer),
  overview: () => request<Overview>('GET', 'overview'),
  hosts: () => request<HostBacklogs>('GET', 'hosts'),
  pauses: () => request<Pauses>('GET', 'pauses'),
  pause: (terms: Options) => request<Pause>('POST', 'pauses', terms),
  resume: (id: string) => request<Headers>('DELETE', `pauses/${encodeURIComponent(id)}`),
  counts: () => request<StoreCounts>('GET', 'counts'),
  list: (options: Options) => request<Page>('GET', 'deliveries', options),
  show: (id: string) => request<DeliveryDetail>('GET', pathOf(id)),
  reveal: (id: string) => request<DeliveryDetail>('GET', pathOf(id), { reveal: true }),
  /** With `spare`, it also does nothing if the delivery may have arrived. */
  replay: (id: string, status: string, spare: boolean) =>
    request<DeliveryDetail>('POST', `${pathOf(id)}/replay`, { status, spare }),
  replayAll: (filter: Options) => request<BulkReplay>('POST', 'deliveries/replay', filter),
  /** The headers say whether it had arrived, or may have. */
  discard: (id: string, status: Status) => request<Headers>('DELETE', pathOf(id), { status }),
};
