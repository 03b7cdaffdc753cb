// Buttons, icons, and the one kind of menu.
import { clamp, element } from "./dom.js";
import { ICONS } from "./icons.js";

export function icon(name) {
  const parts = ICONS[name].map(([tag, attributes]) => element(`svg:${tag}`, attributes));
  return element("svg:svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, ...parts);
}

export function button(text, onclick, { icon: name, ...attributes } = {}) {
  const parts = [...(name ? [icon(name)] : []), element("span", {}, text)];
  return element("button", { type: "button", onclick, ...attributes }, ...parts);
}

export function iconButton(name, label, onclick, attributes = {}) {
  const node = element("button", { type: "button", class: "bare", onclick, ...attributes });
  relabel(node, name, label);
  return node;
}

export function relabel(node, name, label) {
  if (node.ariaLabel === label) return;
  node.replaceChildren(icon(name));
  node.ariaLabel = node.title = label;
}

// A menu that opens from a button. `fill` is given a function that closes it, and makes its content at each opening.
// The browser closes it on Escape or a click elsewhere, and gives the focus back.
export function withMenu(opener, fill) {
  const menu = element("div", { class: "menu", popover: "auto" });
  opener.popoverTargetElement = menu;
  menu.addEventListener("beforetoggle", ({ newState }) => {
    if (newState !== "open") return;
    menu.replaceChildren(...fill(() => menu.hidePopover()));
    requestAnimationFrame(() => {
      placeMenu(menu, opener.getBoundingClientRect());
      menu.querySelector("[autofocus], button:enabled, input")?.focus();
    });
  });
  menu.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step || !event.target.matches("button, [type=search]")) return;
    const items = [...menu.querySelectorAll("button:enabled:not([hidden]), input")];
    items.at((items.indexOf(event.target) + step) % items.length).focus();
    event.preventDefault();
  });
  return element("span", { class: "with-menu" }, opener, menu);
}

function placeMenu(menu, { left, top, bottom }) {
  const { offsetWidth: width, offsetHeight: height } = menu;
  const below = bottom + height + 12 < innerHeight || top < height;
  menu.style.left = `${clamp(left, 8, innerWidth - width - 8)}px`;
  menu.style.top = `${clamp(below ? bottom + 4 : top - height - 4, 8, innerHeight - height - 8)}px`;
}

export function menuItem(text, close, action, attributes) {
  const choose = () => {
    close();
    action();
  };
  return button(text, choose, attributes);
}

export function labelled(text, control) {
  return element("label", { class: "field" }, element("span", {}, text), control);
}

// A form of fields in a menu, which Enter or its button sends.
export function menuForm(close, text, action, ...fields) {
  const onsubmit = (event) => {
    event.preventDefault();
    close();
    action();
  };
  return element("form", { onsubmit }, ...fields, element("button", { class: "primary" }, text));
}
