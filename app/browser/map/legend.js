// The key to a picture: a colour bar with its unit, or the colour of each category, and then the colours of the dots.
import { element } from "../ui/dom.js";

// `dots` lists each name, colour, click and whether it passes the filters. `act` is left out where there is no server.
export function legendParts({ title, scale, palette, theme, dots, dotTitle, act }) {
  const { ticks, unit, note, categories, run } = scale;
  const colour = (level) => {
    const [red, green, blue, opacity] = palette.subarray(4 * level);
    return `rgb(${red} ${green} ${blue} / ${opacity / 255})`;
  };
  const swatch = (background) => element("span", { class: "swatch", style: `background: ${background}` });
  const parts = title ? [element("strong", { title }, title)] : [];
  if (categories) {
    parts.push(
      ...categories.map((name, number) => element("div", { class: "key" }, swatch(colour((number + 1) * run)), name)),
    );
  } else if (unit) {
    const steps = Array.from({ length: 18 }, (_, step) => colour(Math.max(15 * step, 1)));
    const marks = ticks.map(([place, label]) => element("span", { style: `left: ${100 * place}%` }, label));
    parts.push(
      element("div", { class: "unit" }, unit),
      element("div", { class: "bar", style: `background: linear-gradient(to right, ${steps.join()}), ${theme.land}` }),
      element("div", { class: "ticks" }, ...marks),
    );
  }
  if (note) parts.push(element("div", { class: "note" }, note));
  if (dots.length < 2 && !dotTitle) return parts;
  const entry = ({ name, rgb, action, kept }) => {
    const attributes = { class: kept === false ? "key left-out" : "key" };
    if (!(act && action)) return element("div", attributes, swatch(`rgb(${rgb})`), name);
    const asks = { type: "button", "aria-label": `Keep ${name}`, title: `Only ${name}`, onclick: () => act(action) };
    return element("button", { ...attributes, ...asks }, swatch(`rgb(${rgb})`), name);
  };
  return [
    ...parts,
    element("div", { class: "note dots" }, dotTitle ? `Dots by ${dotTitle}` : "Dots"),
    ...dots.map(entry),
  ];
}
