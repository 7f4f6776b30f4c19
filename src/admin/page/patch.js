// Brings what is on the page up to date in place, so that a refresh takes away neither the focus nor a selection.
import { nodesOf } from './dom.js';

function isSelected(node) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(node, true);
}

const inUse = (node) => node.contains(document.activeElement) || isSelected(node);

/** A node's `data-key`, or else its place among the unkeyed ones of its kind. */
function byKey(nodes) {
  const seen = new Map();
  return new Map(
    nodes.map((node) => {
      const name = `${node.nodeName} ${node.dataset?.key ?? ''}`;
      seen.set(name, (seen.get(name) ?? 0) + 1);
      return [`${seen.get(name)} ${name}`, node];
    }),
  );
}

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (!old.firstElementChild && old.textContent !== '' && isSelected(old)) return;
  if (old instanceof Text) {
    old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patch(old, [...fresh.childNodes]);
}

/** Makes `children` the content of `parent`. A node that has gone but is in use stays, as `stale`, until it is left. */
export function patch(parent, ...children) {
  const leftOver = byKey([...parent.childNodes]);
  const wanted = [...byKey(nodesOf(children))].map(([key, fresh]) => {
    const old = leftOver.get(key);
    if (!old) return fresh;
    leftOver.delete(key);
    update(old, fresh);
    return old;
  });
  for (const node of leftOver.values()) {
    if (inUse(node)) node.classList?.add('stale');
    else node.remove();
  }
  // To move a node is to blur it, so the others move around those in use.
  let previous = null;
  for (const node of wanted) {
    const next = previous ? previous.nextSibling : parent.firstChild;
    if (node !== next && !(node.parentNode === parent && inUse(node))) parent.insertBefore(node, next);
    previous = node;
  }
}

/** Sets a text only if it differs, since a live region reads out every change. */
export function setText(node, text) {
  const [fresh] = nodesOf([text]);
  if (node.textContent !== (fresh?.data ?? '')) node.replaceChildren(fresh ?? '');
}
