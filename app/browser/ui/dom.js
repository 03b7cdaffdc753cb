// Elements are built from nodes and text only, so nothing from a user's file is ever parsed as HTML.

export function element(tag, attributes = {}, ...children) {
  const node = tag.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4))
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false) node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

export function debounce(action, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}

export function formatNumber(value, digits = 2) {
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential(digits - 1);
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

export function formatCount(count) {
  return Math.round(count).toLocaleString("en");
}

// Keeps a parent's children in step with a list, and leaves in place those that stay, so the focus is not lost.
// `make` gives an `element` and its `update` for an item.
export function keptList(parent, key, make) {
  let parts = new Map();
  return (items) => {
    parts = new Map(items.map((item) => [key(item), parts.get(key(item)) ?? make(item)]));
    const wanted = [...parts.values()].map((part) => part.element);
    for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
    wanted.forEach((child, place) => {
      if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
    });
    for (const item of items) parts.get(key(item)).update(item);
  };
}
