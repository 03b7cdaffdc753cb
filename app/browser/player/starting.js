// The start page. It shows one frame at once, and loads the dashboard behind it when the server is ready.
import { element } from "../ui/dom.js";
import { playOffline } from "./offline.js";

// A shadow keeps its styles and controls apart from the dashboard's.
const cover = element("div", { class: "starting", style: "position: fixed; inset: 0; z-index: 5" });
const shadow = cover.attachShadow({ mode: "closed" });
shadow.append(document.querySelector("style:not([id])"));
document.body.append(cover);
const { player: standIn, page: standInPage } = playOffline(shadow, localStorage.getItem("ratefield-theme"));
standIn.element.classList.add("standing-in");

// Once the dashboard's controls are there, with the fit's progress, only its empty map stays covered.
window.addEventListener("ratefield-place", ({ detail: { left, top } }) => {
  Object.assign(cover.style, { left: `${left}px`, top: `${top}px` });
  Object.assign(standIn.element.style, { left: 0, top: 0 });
});
window.addEventListener("ratefield-theme", ({ detail }) => {
  standInPage.dataset.theme = detail;
});
window.addEventListener("ratefield-shown", () => {
  standIn.remove();
  cover.remove();
});

// Scripts run only if they are made anew, and each must have loaded before the next.
async function adopt(node, parent) {
  if (node.tagName !== "SCRIPT") return parent.append(node);
  const script = element("script", Object.fromEntries([...node.attributes].map(({ name, value }) => [name, value])));
  script.textContent = node.textContent;
  const loaded = new Promise((done) => Object.assign(script, { onload: done, onerror: done }));
  parent.append(script);
  if (script.src) await loaded;
}

const response = await fetch("/", { cache: "no-store" });
const dashboard = new DOMParser().parseFromString(await response.text(), "text/html");
for (const { src } of dashboard.querySelectorAll("script[src]:not([type=module])")) {
  document.head.append(element("link", { rel: "preload", as: "script", href: src }));
}
for (const node of [...dashboard.head.children]) await adopt(node, document.head);
for (const node of [...dashboard.body.children]) await adopt(node, document.body);
