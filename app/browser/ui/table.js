// A table of text that sorts by any column, as numbers where its cells begin with them.
// One page of a longer table has a `page`, and the server sorts and turns it.
import { button } from "./buttons.js";
import { element, setText } from "./dom.js";

export function render({ model }) {
  const holder = element("div", { class: "holder" });
  const order = { column: null, sign: 1 };
  const turn = (step) => () => model.send_msg([model.page.column, model.page.descending, model.page.number + step]);
  const [caption, back, next] = [
    element("span", { role: "status" }),
    button("Previous", turn(-1)),
    button("Next", turn(1)),
  ];
  const pager = element("div", { class: "pager" }, caption, back, next);
  const number = (text) => Number.parseFloat(text.replaceAll(",", ""));

  function compare(first, second) {
    const [a, b] = [first, second].map((row) => model.rows[row][order.column]);
    if (Number.isNaN(number(a)) !== Number.isNaN(number(b))) return Number.isNaN(number(a)) ? 1 : -1;
    return order.sign * (number(a) - number(b) || a.localeCompare(b));
  }

  function heading(name, column) {
    const onclick = () => {
      Object.assign(order, { column, sign: order.column === column ? -order.sign : column ? -1 : 1 });
      if (model.page) model.send_msg([column, order.sign < 0, 0]);
      else draw();
    };
    const sorted = order.column === column && (order.sign > 0 ? "ascending" : "descending");
    return element("th", { "aria-sort": sorted }, element("button", { type: "button", onclick }, name));
  }

  function line(row) {
    const choose = () => model.send_msg(row);
    const handlers = { tabindex: 0, onclick: choose, onkeydown: (event) => event.key === "Enter" && choose() };
    const curve = model.curves[row] ? [element("td", {}, sparkline(model.curves[row]))] : [];
    return element("tr", model.clickable ? handlers : {}, ...model.rows[row].map(cell), ...curve);
  }

  function draw() {
    const rows = [...model.rows.keys()];
    const { page } = model;
    pager.hidden = !page;
    if (page) {
      Object.assign(order, { column: page.column, sign: page.descending ? -1 : 1 });
      setText(caption, page.caption);
      [back.disabled, next.disabled] = [page.number === 0, page.number === page.pages - 1];
    } else if (order.column !== null) rows.sort(compare);
    const focused = [...holder.querySelectorAll("th button")].findIndex((each) => each.matches(":focus"));
    const headings = [...model.header.map(heading), ...(model.curves.length ? [element("th", {}, "Over time")] : [])];
    holder.replaceChildren(element("table", {}, element("tr", {}, ...headings), ...rows.map(line)));
    holder.querySelectorAll("th button")[focused]?.focus();
    holder.scrollTop = 0;
  }
  for (const name of ["rows", "page"]) model.on(name, draw);
  draw();
  return element("div", {}, pager, holder);
}

// A second line is a quiet remark under the first.
function cell(text) {
  const [main, remark] = text.split("\n");
  // A narrow column may break between a date and its time, but not at the date's hyphens.
  const parts = main
    .split(/(\d{4}-\d\d-\d\d)/)
    .map((part, n) => (n % 2 ? element("span", { class: "unbroken" }, part) : part));
  return element("td", {}, ...parts, ...(remark ? [element("small", {}, remark)] : []));
}

function sparkline(counts) {
  const top = Math.max(...counts, 1);
  const points = counts
    .map((count, part) => `${(part * 64) / (counts.length - 1)},${21 - (20 * count) / top}`)
    .join(" ");
  const label = `Events in equal parts of the period: ${counts.join(", ")}`;
  const area = element("svg:polygon", { points: `0,22 ${points} 64,22` });
  return element(
    "svg:svg",
    { width: 64, height: 22, role: "img", "aria-label": label },
    area,
    element("svg:polyline", { points }),
  );
}
