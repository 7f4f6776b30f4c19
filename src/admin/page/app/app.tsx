import type { VNode } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import { connectionProblem } from '../api/poll.ts';
import { usePresence } from '../api/presence.ts';
import { isSignedIn } from '../api/session.ts';
import { DeliveriesScreen } from '../deliveries/deliveries.tsx';
import { OverviewScreen } from '../overview/overview.tsx';
import { ConfirmDialog } from '../shared/confirm.tsx';
import { Toasts } from '../shared/toasts.tsx';
import { SignInScreen } from '../sign-in/sign-in.tsx';
import { Header, SCREENS } from './header.tsx';
import { currentVisit } from './navigation.ts';

function ConnectionProblem(): VNode {
  const problem = connectionProblem.value;
  return (
    <p id="problem" role="alert">
      {problem && `${problem} What is shown here may be out of date.`}
    </p>
  );
}

export function App(): VNode {
  const visit = currentVisit.value;
  const { screen } = visit.route;
  const signedIn = isSignedIn();
  usePresence(signedIn ? visit : undefined);

  // This runs after the screen's own effects, which may have placed the focus.
  useLayoutEffect(() => {
    document.title = `${signedIn ? SCREENS[screen].title : 'Sign in'} · Postern`;
    if (visit.moved && document.activeElement === document.body) document.querySelector('h1')?.focus();
  }, [visit, signedIn, screen]);

  return (
    <>
      <Header visit={signedIn ? visit : undefined} />
      <main>
        <ConnectionProblem />
        {signedIn ? (
          // A screen with no visit draws nothing, but keeps what it has read until the operator signs out.
          <>
            <OverviewScreen visit={screen === 'overview' ? visit : undefined} />
            <DeliveriesScreen visit={screen === 'deliveries' ? visit : undefined} />
          </>
        ) : (
          <SignInScreen visit={visit} />
        )}
      </main>
      <ConfirmDialog />
      <Toasts />
    </>
  );
}
