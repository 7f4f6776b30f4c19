// The first click of a double click may open or close a question. The second must not land on what is then under it.

let changed = false;

export function noteChangeUnderPointer(): void {
  changed = true;
}

for (const type of ['mousedown', 'click'] as const) {
  document.addEventListener(
    type,
    (event) => {
      if (event.detail <= 1) changed = false;
      else if (changed) {
        event.preventDefault();
        event.stopPropagation();
      }
    },
    { capture: true },
  );
}
