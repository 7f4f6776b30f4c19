// Calls the admin API with the token, which this tab alone keeps.

const READ_TIMEOUT_MS = 20_000;

let token = sessionStorage.getItem('token');
let onRefused = () => {};

export const hasToken = () => token !== null;

export function setToken(value) {
  token = value;
  if (value === null) sessionStorage.removeItem('token');
  else sessionStorage.setItem('token', value);
}

export function whenRefused(action) {
  onRefused = action;
}

/** Its errors have the `status` of the answer, if there was one. */
export async function api(method, path, options = {}, bearer = token) {
  let response;
  let text;
  try {
    response = await fetch(`v1/${path}?${new URLSearchParams(options)}`, {
      method,
      headers: { Authorization: `Bearer ${bearer}` },
      // A change goes on whether or not anyone waits for it, and only its answer says how it ended.
      signal: method === 'GET' ? AbortSignal.timeout(READ_TIMEOUT_MS) : null,
    });
    text = await response.text();
  } catch {
    const doubt = method === 'GET' ? '' : ' The change may have been made even so.';
    throw new Error(`Postern does not answer. Check that it is running, and any port-forward to it.${doubt}`);
  }
  if (response.status === 204) return null;
  if (response.status === 401 && bearer === token) onRefused();
  const body = response.headers.get('content-type')?.startsWith('application/json') ? JSON.parse(text) : undefined;
  if (response.ok && body) return body;
  const message = body?.error?.message ?? `Something in front of Postern answered ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status, code: body?.error?.code });
}

export const pathOf = (id) => `deliveries/${encodeURIComponent(id)}`;
