// A column of numbers: its histogram, two handles, and a box for each end.
import { element, formatCount, setText } from "../ui/dom.js";

export function histogram(column, act) {
  let edges = [0, 1];
  let range = [null, null];
  const bars = element("div", { class: "bins", "aria-hidden": "true" });
  const blank = element("span", { class: "quiet" });
  const send = () => act({ do: "range", column, range });
  const ends = ["Least", "Greatest"].map((word, end) => {
    const handle = element("input", { type: "range", min: 0, step: 1, "aria-label": `${word} ${column}` });
    const box = element("input", { type: "number", step: "any", "aria-label": `${word} ${column}, typed` });
    handle.addEventListener("input", () => {
      const other = ends[1 - end].handle.valueAsNumber;
      const place = end ? Math.max(handle.valueAsNumber, other) : Math.min(handle.valueAsNumber, other);
      // The outer bins hold whatever lies beyond them, so a handle at its end sets no limit.
      range = range.with(end, place === end * (edges.length - 1) ? null : edges[place]);
      show();
    });
    handle.addEventListener("change", send);
    box.addEventListener("change", () => {
      range = range.with(end, box.value === "" ? null : box.valueAsNumber);
      send();
    });
    return { handle, box };
  });

  function show() {
    const [low, high] = [range[0] ?? edges[0], range[1] ?? edges.at(-1)];
    ends.forEach(({ handle, box }, end) => {
      const place = ((end ? high : low) - edges[0]) / (edges[1] - edges[0]);
      Object.assign(handle, { max: edges.length - 1, value: Math.round(place), ariaValueText: end ? high : low });
      if (!box.matches(":focus")) box.value = range[end] === null ? "" : Number(range[end].toPrecision(12));
    });
    // Where the handles meet at the top, only the lower one can still move.
    ends[0].handle.style.zIndex = low >= edges.at(-2) ? 1 : 0;
    for (const [bin, bar] of [...bars.children].entries()) {
      bar.className = edges[bin + 1] > low && edges[bin] <= high ? "" : "left-out";
    }
  }

  function update(facet) {
    ({ edges, range } = facet);
    const most = Math.max(...facet.counts, 1);
    // By the root of the count, so that a long thin tail can still be seen.
    const bar = (count, bin) =>
      element("div", {
        style: `height: ${100 * Math.sqrt(count / most)}%`,
        title: `${edges[bin]} to ${edges[bin + 1]}: ${formatCount(count)}`,
      });
    bars.replaceChildren(...facet.counts.map(bar));
    for (const [end, { box }] of ends.entries()) box.placeholder = Number(facet.extremes[end].toPrecision(6));
    setText(blank, facet.blank ? `${formatCount(facet.blank)} blank` : "");
    show();
  }

  const handles = element("div", { class: "handles" }, ...ends.map(({ handle }) => handle));
  const boxes = element("div", { class: "ends" }, ends[0].box, blank, ends[1].box);
  return { element: element("div", { class: "histogram" }, bars, handles, boxes), update };
}
