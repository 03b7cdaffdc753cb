// The page's frame: the header, the controls at the side, and the stage.
import { element, setText } from "./dom.js";

export function render({ model }) {
  const scrolling = element("div", { class: "scrolling" }, model.get_child("controls"));
  const side = element(
    "aside",
    { "aria-label": "Data and model" },
    scrolling,
    element("footer", {}, model.get_child("footer")),
  );
  const fold = element("button", { type: "button", "aria-label": "Side panel", "aria-expanded": true }, "☰");
  fold.addEventListener("click", () => {
    side.hidden = !side.hidden;
    fold.setAttribute("aria-expanded", !side.hidden);
  });
  const themeButton = element("button", { type: "button" });
  const header = element("header", {}, fold, element("h1", {}, "ratefield"), themeButton);
  const page = element("div", { class: "page" }, header, side, element("main", {}, model.get_child("stage")));

  function setTheme(theme) {
    page.dataset.theme = theme;
    setText(themeButton, theme === "dark" ? "Light theme" : "Dark theme");
  }
  themeButton.addEventListener("click", () => {
    setTheme(page.dataset.theme === "dark" ? "light" : "dark");
    localStorage.setItem("ratefield-theme", page.dataset.theme);
  });
  setTheme(localStorage.getItem("ratefield-theme") ?? "dark");
  return page;
}
