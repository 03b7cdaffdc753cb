// The formats in which a table can be saved.
import { button } from "./buttons.js";
import { element } from "./dom.js";

export function render({ model }) {
  const buttons = model.formats.map(([ending, name], number) =>
    button(name, () => model.send_msg(ending), {
      class: "slight",
      "aria-label": `Save ${model.content} as ${name}`,
      ...(number ? {} : { icon: "download" }),
    }),
  );
  return element("div", { class: "downloads" }, ...buttons);
}
