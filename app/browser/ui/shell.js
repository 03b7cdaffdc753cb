// The page's frame: the header, the layers and filters at the left, the viewer, the answers, and sheets of options.
import { facetList } from "../side/facets.js";
import { fitCard } from "../side/fit.js";
import { layerList } from "../side/layers.js";
import { button, icon, iconButton, relabel } from "./buttons.js";
import { element, setText } from "./dom.js";
import { dropZone } from "./upload.js";

const TAB_ICONS = {
  Region: "scan",
  "Hot spots": "flame",
  Forecast: "trending-up",
  Covariates: "mountain",
  Compare: "columns-2",
  Check: "badge-check",
};
const EVENTS_TABLE = "Events table";
const PHONE = matchMedia("(max-width: 700px)");

export function render({ model }) {
  let sent = JSON.parse(model.side).heard;
  function act(action) {
    sent++;
    model.send_msg({ action });
  }
  const openSheet = (sheet) => model.send_msg({ sheet });
  const openTab = (title) => model.send_msg({ tab: model.tab === title ? "" : title });
  const zone = dropZone("Drop a file of events", model.hint, (upload) => model.send_msg({ upload }));
  const layers = layerList(act, openSheet, zone);
  const facets = facetList(act, (column, text) => model.send_msg({ find: column, text }));
  const fit = fitCard(act, openSheet);
  const tabs = model.titles.map((title) =>
    button(title, () => openTab(title), { icon: title === EVENTS_TABLE ? "table-2" : TAB_ICONS[title] }),
  );
  const tableButton = tabs[model.titles.indexOf(EVENTS_TABLE)];
  const colours = button("Colours", () => openSheet("Colours"), { icon: "sliders-horizontal", class: "slight" });
  const showTitle = element("div", { class: "section-title" }, element("h2", {}, "Show"), colours);
  const show = element("section", { class: "show" }, showTitle, model.get_child("controls"));
  const side = element(
    "aside",
    { class: "side", "aria-label": "Layers and filters" },
    element("div", { class: "scrolling" }, layers.element, facets.element),
    element("footer", {}, show, tableButton, fit.element),
  );
  function showSide(open) {
    side.hidden = !open;
    fold.ariaExpanded = filters.ariaPressed = open;
    if (open && PHONE.matches && model.tab) openTab("");
  }
  const fold = iconButton("panel-left", "Side panel", () => showSide(side.hidden));
  const filters = button("Filters", () => showSide(side.hidden), { icon: "funnel", class: "on-phone" });
  showSide(!PHONE.matches);
  PHONE.addEventListener("change", () => showSide(!PHONE.matches));

  const answers = titledPanel("aside", "answers", model.titles, model.get_child("panels"), () => openTab(""));
  const sheet = titledPanel("div", "sheet-of-options", model.sheet_titles, model.get_child("sheets"), () =>
    openSheet(""),
  );
  Object.assign(sheet.element, { role: "dialog", tabIndex: -1 });
  sheet.element.addEventListener("keydown", ({ key }) => key === "Escape" && openSheet(""));

  const undo = iconButton("undo-2", "Undo", () => act({ do: "undo" }));
  const redo = iconButton("redo-2", "Redo", () => act({ do: "redo" }));
  const theme = iconButton("sun", "", () => {
    setTheme(page.dataset.theme === "dark" ? "light" : "dark");
    localStorage.setItem("ratefield-theme", page.dataset.theme);
  });
  function setTheme(name) {
    page.dataset.theme = name;
    relabel(theme, ...(name === "dark" ? ["sun", "Light theme"] : ["moon", "Dark theme"]));
    window.dispatchEvent(new CustomEvent("ratefield-theme", { detail: name }));
  }
  const exporter = button("Export", () => openSheet(model.sheet === "Export" ? "" : "Export"), {
    icon: "download",
    class: "primary",
  });
  const finder = element("div", { class: "finder" });
  const nav = element("nav", { "aria-label": "Questions" }, filters, ...tabs.filter((tab) => tab !== tableButton));
  const tools = [undo, redo, helpLink(model), theme, exporter];
  const header = element("header", {}, fold, element("h1", {}, "ratefield"), finder, nav, ...tools);
  const main = element("main", {}, model.get_child("viewer"));
  const page = element("div", { class: "page" }, header, side, main, answers.element, sheet.element);

  let opener = null;
  const follow = {
    tab() {
      answers.show(model.tab);
      page.toggleAttribute("data-tab", Boolean(model.tab));
      if (model.tab) page.dataset.tab = model.tab;
      if (model.tab && PHONE.matches) showSide(false);
      for (const [number, tab] of tabs.entries()) tab.ariaPressed = model.titles[number] === model.tab;
    },
    sheet() {
      if (sheet.element.hidden) opener = page.getRootNode().activeElement;
      sheet.show(model.sheet);
      exporter.ariaExpanded = model.sheet === "Export";
      (model.sheet ? sheet.element : opener)?.focus();
    },
    side() {
      const content = JSON.parse(model.side);
      layers.update(content);
      // An answer to an earlier click would untick the box that has just been ticked.
      if (content.heard >= sent) facets.update(content);
      Object.assign(undo, { disabled: !content.canUndo });
      Object.assign(redo, { disabled: !content.canRedo });
      side.dataset.scene = content.scene;
    },
    fit() {
      const content = JSON.parse(model.fit);
      fit.update(content);
      answers.element.ariaBusy = content.catchingUp && model.tab !== EVENTS_TABLE;
    },
  };
  for (const [name, update] of Object.entries(follow)) {
    model.on(name, update);
    update();
  }
  model.on("msg:custom", (message) => {
    if (message.receipt) zone.receive(message.receipt);
    if (message.found) facets.found(JSON.parse(message.found));
    if (message.download) saveFile(message.download, message.data);
  });
  zone.accept(page);
  page.addEventListener("ratefield-search", ({ detail }) => finder.replaceChildren(detail));
  page.addEventListener("ratefield-transport", ({ detail }) => page.style.setProperty("--transport", `${detail}px`));
  (window.Jupyter || document.querySelector("#jupyter-config-data") ? page : document).addEventListener(
    "keydown",
    (event) => {
      const isTyping = event.composedPath()[0].matches?.("textarea, input:not([type=checkbox], [type=range])");
      if (isTyping || !(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "z") return;
      event.preventDefault();
      act({ do: event.shiftKey ? "redo" : "undo" });
    },
  );
  setTheme(localStorage.getItem("ratefield-theme") ?? "dark");
  prepareDocument(model.fonts);
  return page;
}

// A heading, a button that closes it, and one of several contents.
function titledPanel(tag, kind, titles, children, close) {
  const heading = element("h2");
  const bodies = children.map((child) => element("div", { class: "scrolling", tabindex: 0 }, child));
  const top = element("div", { class: "panel-title" }, heading, iconButton("x", "Close", close));
  const panel = element(tag, { class: kind, hidden: "" }, top, ...bodies);
  function show(title) {
    panel.hidden = !title;
    panel.ariaLabel = kind === "answers" ? "Answers" : title;
    setText(heading, title);
    for (const [number, body] of bodies.entries()) body.hidden = titles[number] !== title;
  }
  return { element: panel, show };
}

// The help is in the page, so it opens with no server and no network.
function helpLink({ help, fonts }) {
  const href = URL.createObjectURL(new Blob([help, `<style>${fonts}</style>`], { type: "text/html" }));
  const attributes = { href, target: "_blank", class: "bare", "aria-label": "Help", title: "Help" };
  return element("a", attributes, icon("circle-question-mark"));
}

function saveFile(download, data) {
  const href = URL.createObjectURL(new Blob([data]));
  element("a", { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

// A typeface cannot be declared inside a shadow, and Panel's own page does not say that it suits a phone.
function prepareDocument(fonts) {
  if (!document.getElementById("ratefield-fonts"))
    document.head.append(element("style", { id: "ratefield-fonts" }, fonts));
  if (document.querySelector("meta[name=viewport]")) return;
  document.head.append(element("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }));
}
