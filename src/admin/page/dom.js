// Builds the page's elements. A string only ever becomes a text node or an attribute's value, whoever wrote it.

export const $ = (id) => document.getElementById(id);

/** These draw nothing, or reorder the text around them, so that one id could pass for another. */
const UNSEEN = /(?![\t\n\r])[\p{Cc}\p{Bidi_Control}\u200b\ufeff]/gu;

export const visible = (text) =>
  text.replace(UNSEEN, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);

const present = (value) => value !== null && value !== undefined && value !== false;

/** Children may be nested lists, and null, undefined and false stand for nothing. */
export function nodesOf(children) {
  return children
    .flat(Number.POSITIVE_INFINITY)
    .filter((child) => present(child) && child !== '')
    .map((child) => (child instanceof Node ? child : document.createTextNode(visible(String(child)))));
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(typeof attributes === 'string' ? { class: attributes } : attributes)) {
    if (present(value) && value !== '') node.setAttribute(name, value);
  }
  node.append(...nodesOf(children));
  return node;
}

/** `attributes` is an object, or just the classes. */
export const element = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const shape = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

export function setCurrent(link, current) {
  link.ariaCurrent = current ? 'page' : null;
}
