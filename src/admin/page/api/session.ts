// The admin token, which this tab alone keeps.
import { signal } from '@preact/signals';

export const token = signal(sessionStorage.getItem('token'));

/** Why the last token was refused. */
export const signInProblem = signal('');

export const isSignedIn = (): boolean => token.value !== null;

export function signIn(accepted: string): void {
  sessionStorage.setItem('token', accepted);
  token.value = accepted;
}

export function signOut(problem = ''): void {
  sessionStorage.clear();
  token.value = null;
  signInProblem.value = problem;
}
