// The page's frame: the header, the controls at the left, the viewer, and the tabs at the right.
import { element, setText } from "./dom.js";

export function render({ model }) {
  const button = (text, onclick, attributes = {}) =>
    element("button", { type: "button", onclick, ...attributes }, text);
  const scrolling = element("div", { class: "scrolling" }, model.get_child("controls"));
  const footer = element("footer", {}, model.get_child("footer"));
  const side = element("aside", { "aria-label": "Data and model" }, scrolling, footer);
  const fold = button(
    "☰",
    () => {
      side.hidden = !side.hidden;
      fold.setAttribute("aria-expanded", !side.hidden);
    },
    { "aria-label": "Side panel", "aria-expanded": true },
  );

  const panels = model.get_child("panels").map((panel) => element("div", { class: "scrolling" }, panel));
  const answers = element("aside", { class: "answers", "aria-label": "Answers" }, ...panels);
  const tabs = model.titles.map((title) =>
    button(title, () => model.send_msg({ tab: model.tab === title ? "" : title })),
  );
  function showTab() {
    answers.hidden = !model.tab;
    model.titles.forEach((title, number) => {
      panels[number].hidden = title !== model.tab;
      tabs[number].setAttribute("aria-pressed", title === model.tab);
    });
  }
  model.on("tab", showTab);
  showTab();

  const menu = element("div", { class: "menu", hidden: "" }, model.get_child("exports"));
  function showMenu(open) {
    menu.hidden = !open;
    exportButton.setAttribute("aria-expanded", open);
    if (open) model.send_msg({ exports: true });
  }
  const exportButton = button("Export", () => showMenu(menu.hidden), { "aria-expanded": false });
  menu.addEventListener("keydown", (event) => event.key === "Escape" && showMenu(false));
  model.on("msg:custom", ({ download, data }) => {
    const href = URL.createObjectURL(new Blob([data]));
    element("a", { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
    showMenu(false);
  });

  const themeButton = button("", () => {
    setTheme(page.dataset.theme === "dark" ? "light" : "dark");
    localStorage.setItem("ratefield-theme", page.dataset.theme);
  });
  function setTheme(theme) {
    page.dataset.theme = theme;
    setText(themeButton, theme === "dark" ? "Light theme" : "Dark theme");
    window.dispatchEvent(new CustomEvent("ratefield-theme", { detail: theme }));
  }
  const title = element("h1", {}, "ratefield");
  const header = element("header", {}, fold, title, element("nav", {}, ...tabs), exportButton, menu, themeButton);
  const page = element("div", { class: "page" }, header, side, element("main", {}, model.get_child("viewer")), answers);
  setTheme(localStorage.getItem("ratefield-theme") ?? "dark");
  return page;
}
