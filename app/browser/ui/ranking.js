// A ranked list of places. Each has the number of its pin, its name, its figures and a small curve.
import { element } from "./dom.js";

export function render({ model }) {
  const holder = element("div", { class: "ranking" });
  const stacked = (kind, main, remark) =>
    element("span", { class: kind }, element("b", {}, main), " ", ...(remark ? [element("small", {}, remark)] : []));

  function draw() {
    const { header, rows } = JSON.parse(model.content);
    const hasCurves = rows.some(({ curve }) => curve.length);
    const places = rows.map(({ name, district, cells, curve }, number) => {
      const figures = cells.map(([value, remark], column) => {
        // An expected count's interval waits under the pointer, to leave the names room.
        const waits = header[column] === "Expected";
        const figure = stacked("figure", value, !waits && remark);
        if (waits && remark) figure.title = `Its interval is ${remark}`;
        figure.prepend(element("span", { class: "unseen" }, ` ${header[column]} `));
        return figure;
      });
      const onclick = () => {
        for (const other of holder.querySelectorAll("button")) other.ariaPressed = other === place;
        model.send_msg(number);
      };
      const parts = [element("span", { class: "pin" }, `${number + 1}`), " ", stacked("place", name, district)];
      const attributes = { type: "button", onclick, "aria-pressed": "false" };
      const place = element("button", attributes, ...parts, ...figures, ...(hasCurves ? [placeCurve(curve)] : []));
      return element("li", {}, place);
    });
    const headings = header.map((name, column) => element("span", column ? {} : { class: "first" }, name));
    holder.style.setProperty("--figures", header.length + hasCurves);
    holder.replaceChildren(
      element("div", { class: "headings", "aria-hidden": "true" }, ...(rows.length ? headings : [])),
      element("ol", { "aria-label": model.label }, ...places),
    );
  }
  model.on("content", draw);
  draw();
  return holder;
}

function placeCurve(counts) {
  const top = Math.max(...counts, 1);
  const points = counts.map((count, part) => `${1 + (part * 42) / (counts.length - 1)},${19 - (18 * count) / top}`);
  return element(
    "svg:svg",
    { width: 44, height: 20, "aria-hidden": "true" },
    element("svg:title", {}, `In equal parts of the period: ${counts.join(", ")}`),
    element("svg:polyline", { points: points.join(" ") }),
  );
}
