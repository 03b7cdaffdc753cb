// The file's own columns as filters: a list of values with counts and bars, or a histogram.
import { button, iconButton, menuItem, withMenu } from "../ui/buttons.js";
import { debounce, element, formatCount, keptList, setText } from "../ui/dom.js";
import { histogram } from "./histogram.js";

// The values that a list shows until it is unfolded. A judgement: two or three lists then fit a laptop's screen.
const FOLDED = 6;
// Over this many columns or values, there is a box to search them.
const SEARCHED = 12;

export function facetList(act, find) {
  let content = { columns: [], facets: [] };
  const lists = new Map();
  const add = button("Add filter", null, { icon: "plus", class: "slight" });
  const adder = withMenu(add, (close) => {
    const items = content.columns.map((column) =>
      menuItem(column, close, () => act({ do: "facet", column, shown: true })),
    );
    const oninput = ({ target }) => {
      for (const item of items) item.hidden = !item.textContent.toLowerCase().includes(target.value.toLowerCase());
    };
    const search = element("input", {
      type: "search",
      placeholder: "Find a column",
      "aria-label": "Find a column",
      oninput,
    });
    return items.length > SEARCHED ? [search, ...items] : items;
  });
  const note = element("p", { class: "quiet" });
  const holder = element("div");
  const showFacets = keptList(
    holder,
    (facet) => `${content.layer} ${facet.name} ${"values" in facet}`,
    (facet) => {
      const body = facet.values ? valueList(facet.name, act, find) : histogram(facet.name, act);
      lists.set(facet.name, body);
      return framedFacet(facet, body, act);
    },
  );
  function update(latest) {
    content = latest;
    add.disabled = !content.columns.length;
    setText(note, content.note);
    note.hidden = !content.note;
    showFacets(content.facets.map((facet) => ({ ...facet, split: content.split, canSplit: content.canSplit })));
  }
  const heading = element("div", { class: "section-title" }, element("h2", {}, "Filters"), adder);
  const found = (answer) => lists.get(answer.name)?.found?.(answer);
  return { element: element("section", {}, heading, note, holder), update, found };
}

function framedFacet({ name: column }, body, act) {
  let isSplit = false;
  const split = button("Split by", () => act({ do: "split", column: isSplit ? null : column }), {
    icon: "layout-grid",
    class: "slight",
    title: `A map for each value of ${column}`,
  });
  const away = iconButton("x", `Put away ${column}`, () => act({ do: "facet", column, shown: false }), {
    class: "slight on-hover",
  });
  const heading = element("div", { class: "facet-title" }, element("h3", { title: column }, column), away, split);
  const frame = element("div", { class: "facet", role: "group", "aria-label": column }, heading, body.element);
  function update(facet) {
    isSplit = facet.split === column;
    Object.assign(split, { ariaPressed: isSplit, hidden: !(facet.values && facet.canSplit) });
    frame.classList.toggle("filtered", facet.filtered);
    body.update(facet);
  }
  return { element: frame, update };
}

function valueList(column, act, find) {
  let facet;
  let matches = null;
  let unfolded = false;
  const ask = () => search.value.trim() && find(column, search.value);
  const search = element("input", { type: "search", placeholder: "Find a value", "aria-label": `Find in ${column}` });
  search.addEventListener(
    "input",
    debounce(() => ask() || draw(), 120),
  );
  const rows = element("ul", { class: "values" });
  const more = button("", null, { class: "slight" });
  more.addEventListener("click", () => {
    unfolded = !unfolded;
    search.value = "";
    draw();
  });
  const showRows = keptList(
    rows,
    ({ value }) => value,
    ({ value, text }) => valueRow(column, value, text, act),
  );

  function draw() {
    const all = search.value.trim() && matches ? matches : facet.values;
    // One more row would take no more room than the button that shows it.
    const folds = facet.size > FOLDED + 1;
    const named = all
      .slice(FOLDED)
      .filter((value) => value.named)
      .slice(0, FOLDED);
    const shown = folds && !unfolded ? [...all.slice(0, FOLDED), ...named] : all;
    const most = Math.max(1, ...all.map(({ count }) => count));
    showRows(shown.map((value) => ({ ...value, share: value.count / most, compares: facet.keeps && facet.canSplit })));
    rows.classList.toggle("long", unfolded);
    search.hidden = !unfolded || facet.size <= SEARCHED;
    more.hidden = !folds;
    setText(more.firstChild, unfolded ? "Show fewer" : `All ${formatCount(facet.size)} values`);
  }
  function update(latest) {
    facet = latest;
    ask();
    draw();
  }
  function found({ text, values }) {
    if (text !== search.value) return;
    matches = values;
    draw();
  }
  return { element: element("div", {}, search, rows, more), update, found };
}

function valueRow(column, value, text, act) {
  const ask = (name) => () => act({ do: name, column, value });
  // The box may lag behind quick clicks, so it sends what it shows and not just that it changed.
  const onchange = () => act({ do: "keep", column, value, kept: box.checked });
  const box = element("input", { type: "checkbox", "aria-label": text, onchange });
  const [count, bar] = [element("span", { class: "number" }), element("span", { class: "share" })];
  const only = button(text, ask("only"), { class: "only", "aria-label": `Only ${text}`, title: `Only ${text}` });
  const compare = iconButton("columns-2", `Compare with ${text}`, ask("compare"), { class: "slight" });
  const row = element("li", {}, box, element("div", {}, only, count, bar), compare);
  function update(latest) {
    box.checked = latest.kept;
    row.classList.toggle("left-out", !latest.kept);
    row.classList.toggle("comparing", latest.compares);
    compare.hidden = !latest.compares || latest.kept;
    compare.disabled = !latest.count;
    setText(count, formatCount(latest.count));
    bar.style.transform = `scaleX(${latest.share})`;
  }
  return { element: row, update };
}
