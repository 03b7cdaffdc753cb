// A few choices side by side, of which one is pressed.
import { button } from "./buttons.js";
import { element } from "./dom.js";

export function render({ model }) {
  const group = element("div", { class: model.look, role: "group", "aria-label": model.label });
  function press() {
    for (const each of group.children) each.ariaPressed = each.textContent === model.value;
  }
  function list() {
    group.replaceChildren(...model.options.map((name) => button(name, () => Object.assign(model, { value: name }))));
    press();
  }
  model.on("options", list);
  model.on("value", press);
  list();
  return group;
}
