import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { api, hasStatus, messageOf } from '../api/client.ts';
import { signIn, signInProblem } from '../api/session.ts';
import type { Visit } from '../shared/route.ts';

const REFUSED = 'That token was not accepted.';

/** Returns why the token is of no use, or '' if Postern accepts it. */
async function problemWith(token: string): Promise<string> {
  // No header holds a control character, and `fetch` would fail as if Postern were down.
  if (!/^[\t -~\x80-\uffff]+$/.test(token)) return REFUSED;
  try {
    await api.access(token);
    return '';
  } catch (error) {
    return hasStatus(error, 401) ? REFUSED : messageOf(error);
  }
}

export function SignInScreen({ visit }: { visit: Visit }): VNode {
  const field = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => field.current?.focus(), [visit]);

  async function submit(event: Event): Promise<void> {
    event.preventDefault();
    if (!field.current) return;
    const token = field.current.value.trim();
    field.current.value = '';
    signInProblem.value = '';
    const problem = await problemWith(token);
    if (problem) signInProblem.value = problem;
    else signIn(token);
  }

  return (
    <form id="sign-in" class="card" onSubmit={submit}>
      <h1>Sign in</h1>
      <label>
        Admin token <input ref={field} type="password" autocomplete="off" required />
      </label>
      <p class="quiet">
        The value of <code>admin.token</code>, or one of <code>admin.tokens</code>. This tab keeps it until you sign out
        or close it.
      </p>
      <p id="sign-in-problem" class="bad" role="alert">
        {signInProblem.value}
      </p>
      <button class="primary" type="submit">
        Sign in
      </button>
    </form>
  );
}
