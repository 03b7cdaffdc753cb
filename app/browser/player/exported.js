// The exported page, with a key that says what was filtered and what its marks mean.
import { element } from "../ui/dom.js";
import { playOffline } from "./offline.js";

const KEY_STYLE = `
  .key { position: absolute; z-index: 5; top: 108px; left: 12px; box-sizing: border-box; max-width: min(300px, 60vw);
    max-height: calc(100% - 400px); min-height: 32px; overflow: auto; border: 1px solid var(--line); border-radius: 10px;
    background: var(--glass); font-size: 12px; overflow-wrap: anywhere; }
  .key p, .key ol { margin: 0 10px 8px; }
  .key ol { padding-left: 20px; }`;
const MARK_SIGNS = { pins: "➊", flags: "□", clusters: "○", region: "▭" };

const { player: shownPlayer, page: shownPage, content: shownContent } = playOffline(document.body);
const { marks: shownMarks, key: shownKey } = shownContent;
shownPlayer.mark({
  pins: shownContent.pins,
  ...Object.fromEntries(Object.entries(shownMarks).map(([name, lines]) => [name, new Float64Array(lines)])),
});
const keyLines = [
  ...shownKey.filters,
  ...Object.entries(shownKey.marks).map(([name, meaning]) => `${MARK_SIGNS[name]} ${meaning}`),
].map((line) => element("p", {}, line));
if (keyLines.length) {
  const places = shownKey.places.map((name) => element("li", {}, name));
  const parts = [element("summary", {}, "Key"), ...keyLines, ...(places.length ? [element("ol", {}, ...places)] : [])];
  shownPage.append(element("style", {}, KEY_STYLE), element("details", { class: "key", open: "" }, ...parts));
}
