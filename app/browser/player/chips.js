// What narrows the view: a chip for each, with a cross.
import { iconButton } from "../ui/buttons.js";
import { element, keptList, setText } from "../ui/dom.js";

// `act` is left out where there is no server to ask.
export function chipList(act) {
  const list = element("ul", { class: "chips", "aria-label": "What narrows the view" });
  const update = keptList(
    list,
    (chip) => chip.label,
    ({ name, label, action }) => {
      const text = element("span", { class: "chip-text" });
      const cross = act ? [iconButton("x", label, () => act(action))] : [];
      const chip = element("li", {}, element("span", { class: "chip-name" }, name), " ", text, ...cross);
      const update = (latest) => {
        setText(text, latest.text);
        chip.title = `${name}: ${latest.text}`;
      };
      return { element: chip, update };
    },
  );
  return { element: list, update };
}
