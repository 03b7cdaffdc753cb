// The browser's own date picker, as a Panel component.
import { labelled } from "./buttons.js";
import { element } from "./dom.js";

export function render({ model }) {
  const input = element("input", { type: model.kind, step: model.kind === "number" && "any", value: model.value });
  let typing = false;
  // A date that is being typed is whole after each digit of its year, so only a picked one counts at once.
  const tell = () => {
    typing = false;
    if (input.validity.valid) model.value = input.value;
  };
  input.addEventListener("keydown", ({ key }) => {
    typing = true;
    if (key === "Enter") tell();
  });
  input.addEventListener("change", () => typing || tell());
  input.addEventListener("blur", tell);
  model.on("value", () => {
    input.value = model.value;
  });
  return labelled(model.label, input);
}
