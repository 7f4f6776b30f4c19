interface FailureKind {
  readonly status: number;
  /** Whether trying again later can succeed with no change to the call or the config. */
  readonly transient: boolean;
}

const KINDS = {
  http_request_error: { status: 400, transient: false },
  http_request_denied: { status: 403, transient: false },
  destination_ip_prohibited: { status: 403, transient: false },
  proxy_loop_detected: { status: 403, transient: false },
  proxy_authentication_required: { status: 407, transient: false },
  idempotency_conflict: { status: 409, transient: false },
  endpoint_disabled: { status: 410, transient: false },
  proxy_internal_error: { status: 500, transient: false },
  dns_error: { status: 502, transient: true },
  connection_refused: { status: 502, transient: true },
  connection_terminated: { status: 502, transient: true },
  destination_ip_unroutable: { status: 502, transient: true },
  tls_certificate_error: { status: 502, transient: false },
  tls_protocol_error: { status: 502, transient: false },
  tls_alert_received: { status: 502, transient: false },
  http_protocol_error: { status: 502, transient: false },
  via_error: { status: 502, transient: false },
  destination_unavailable: { status: 503, transient: true },
  destination_paused: { status: 503, transient: true },
  connection_limit_reached: { status: 503, transient: true },
  store_unavailable: { status: 503, transient: true },
  token_unavailable: { status: 503, transient: true },
  dns_timeout: { status: 504, transient: true },
  connection_timeout: { status: 504, transient: true },
  http_response_timeout: { status: 504, transient: true },
} as const satisfies Record<string, FailureKind>;

export type FailureCode = keyof typeof KINDS;

export interface FailureOptions {
  readonly status?: number;
  /** For the rare cause that differs from the rest of its code. */
  readonly transient?: boolean;
  readonly sent?: boolean;
  readonly retryAfterMs?: number;
  readonly details?: Readonly<Record<string, string | number | readonly string[]>>;
}

/**
 * Anything that ends a call or an attempt without a response from the receiver. The message reaches the app and the
 * log, so it may name a host or a setting but never a path, a header value or a body.
 *
 * It is not an `Error`: failures are routine in an outage, and a stack trace would be their main cost.
 */
export class Failure {
  readonly code: FailureCode;
  readonly message: string;
  readonly status: number;
  readonly transient: boolean;
  /** False only when the request provably never reached the receiver. The attempt that it ends has the last word. */
  readonly sent: boolean;
  readonly retryAfterMs: number | undefined;
  readonly details: NonNullable<FailureOptions['details']>;

  constructor(code: FailureCode, message: string, options: FailureOptions = {}) {
    this.code = code;
    this.message = message;
    this.status = options.status ?? KINDS[code].status;
    this.transient = options.transient ?? KINDS[code].transient;
    this.sent = options.sent ?? false;
    this.retryAfterMs = options.retryAfterMs;
    this.details = options.details ?? {};
  }

  withSent(sent: boolean): Failure {
    return sent === this.sent ? this : new Failure(this.code, this.message, { ...this, sent });
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error || error instanceof Failure ? error.message : String(error);
}

/** For what was thrown while a request was being taken in. Anything but a `Failure` is a fault of Postern's own. */
export function asFailure(error: unknown): Failure {
  return error instanceof Failure ? error : new Failure('proxy_internal_error', messageOf(error));
}
