// Asks before anything is sent or deleted. The focus starts on Cancel.
import { signal } from '@preact/signals';
import { createRef, type VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { noteChangeUnderPointer } from './double-click.ts';

export interface Question {
  readonly title: string;
  readonly body: VNode;
  /** The label of the button that says yes. */
  readonly verb: string;
  readonly dangerous: boolean;
  /** While the body is still there to be read. */
  onAnswer?(): void;
}

const dialog = createRef<HTMLDialogElement>();
const asked = signal<Question & { resolve(yes: boolean): void }>();

/** A question that comes while another is open is declined, so that one click never answers two. */
export async function ask(question: Question): Promise<boolean> {
  if (asked.peek()) return false;
  return new Promise((resolve) => {
    asked.value = { ...question, resolve };
  });
}

export const withdrawQuestion = (): void => dialog.current?.close('');

export function ConfirmDialog(): VNode {
  const question = asked.value;
  const cancel = useRef<HTMLButtonElement>(null);
  useLayoutEffect(() => {
    if (!question || !dialog.current) return;
    dialog.current.returnValue = '';
    dialog.current.showModal();
    noteChangeUnderPointer();
    cancel.current?.focus();
  }, [question]);

  function answer(): void {
    question?.onAnswer?.();
    asked.value = undefined;
    question?.resolve(dialog.current?.returnValue === 'yes');
  }

  return (
    <dialog
      ref={dialog}
      id="confirm"
      class="card"
      aria-labelledby="confirm-title"
      aria-describedby="confirm-text"
      onClose={answer}
      onClickCapture={({ target }) => target instanceof HTMLButtonElement && noteChangeUnderPointer()}
    >
      <h2 id="confirm-title">{question?.title}</h2>
      <div id="confirm-text">{question?.body}</div>
      <div class="buttons">
        <button ref={cancel} id="confirm-no" type="button" onClick={withdrawQuestion}>
          Cancel
        </button>
        <button
          id="confirm-yes"
          class={question?.dangerous ? 'primary danger' : 'primary'}
          type="button"
          onClick={() => dialog.current?.close('yes')}
        >
          {question?.verb}
        </button>
      </div>
    </dialog>
  );
}
