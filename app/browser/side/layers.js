// The layers: a card for each, and the ways to add one.
import { button, iconButton, labelled, menuForm, menuItem, relabel, withMenu } from "../ui/buttons.js";
import { element, keptList, setText } from "../ui/dom.js";

export function layerList(act, openSheet, zone) {
  let examples = [];
  const adder = withMenu(button("Add data", null, { icon: "plus", class: "slight" }), (close) => [
    menuItem("Choose a file…", close, zone.choose),
    element("hr"),
    element("small", {}, "Examples"),
    ...examples.map(([name, title]) => menuItem(title, close, () => act({ do: "example", name }))),
  ]);
  const cards = element("ul", { class: "layers" });
  const showCards = keptList(
    cards,
    (layer) => layer.name,
    () => layerCard(act, openSheet),
  );
  const heading = element("div", { class: "section-title" }, element("h2", {}, "Layers"), adder);
  function update(content) {
    ({ examples } = content);
    showCards(content.layers);
    // Once the user has a file of their own, the whole page is the place to drop another.
    zone.element.classList.toggle("resting", content.hasOwnData);
  }
  return { element: element("section", {}, heading, cards, zone.element), update };
}

function layerCard(act, openSheet) {
  let layer;
  const ask = (name, more) => act({ do: name, layer: layer.name, ...more });
  const name = button("", () => ask("switch"), { class: "name" });
  const count = element("span");
  const notices = button("", () => openSheet("Reading options"), { class: "notices" });
  const eye = iconButton("eye", "", () => ask("hide"));
  const more = iconButton("ellipsis", "", null);

  function options(close) {
    const [title, noun] = [layer.name, layer.noun].map((value) =>
      element("input", { type: "text", value, required: "" }),
    );
    const sheet = (text) =>
      menuItem(`${text}…`, close, () => {
        ask("switch");
        openSheet(text);
      });
    const rename = () => ask("rename", { name: title.value, noun: noun.value });
    return [
      menuForm(close, "Rename", rename, labelled("Name", title), labelled("Its events are called", noun)),
      element("hr"),
      ...["Reading options", "Study area and period", "Population"].map(sheet),
      element("hr"),
      menuItem("Duplicate layer", close, () => ask("duplicate")),
      menuItem("Remove layer", close, () => ask("remove")),
    ];
  }

  const words = element("div", {}, name, element("div", { class: "count" }, count, notices));
  const card = element("li", { class: "card" }, words, eye, withMenu(more, options));
  function update(latest) {
    layer = latest;
    setText(name.firstChild, layer.name);
    Object.assign(name, { title: layer.name, ariaCurrent: layer.active });
    setText(count, layer.count);
    setText(notices.firstChild, layer.notices);
    notices.hidden = !layer.notices;
    relabel(eye, layer.shown ? "eye" : "eye-off", `${layer.shown ? "Hide" : "Show"} ${layer.name}`);
    relabel(more, "ellipsis", `Options of ${layer.name}`);
    card.classList.toggle("active", layer.active);
  }
  return { element: card, update };
}
