// Observed bars and the fitted curve, with a slider laid over them so that dragging anywhere scrubs.
import { element, formatNumber, setText } from "../ui/dom.js";

export class Timeline {
  // `explain` is given the text of the change in the recording that has the focus, or nothing when it is left.
  constructor(scrub, explain) {
    Object.assign(this, { scrub, explain });
    this.changes = element("div", { class: "changes" });
    this.slider = element("input", { type: "range", min: 0, step: 1, "aria-label": "Time" });
    this.slider.addEventListener("input", () => scrub(this.slider.valueAsNumber));
    this.chart = element("div", { class: "chart" });
    this.cursor = element("div", { class: "cursor" });
    this.caption = element("div", {
      class: "caption",
      title: "The band shows how well the expected count is known. Observed counts scatter more widely.",
    });
    this.element = element("div", { class: "timeline" }, this.chart, this.cursor, this.slider, this.changes);
  }

  describe(data, count) {
    Object.assign(this, { data, count });
    this.slider.max = count - 1;
    const { starts, observed, fitted, band, top } = data;
    const middle = (bar) => (starts[bar] + starts[bar + 1]) / 2;
    const height = (value) => (1 - Math.min(value / top, 1)) * 100;
    const gap = observed.length > 150 ? 0 : 0.08 * starts[1];
    const bars = observed.map((value, bar) =>
      value ? `M${starts[bar] + gap},100V${height(value)}H${starts[bar + 1] - gap}V100Z` : "",
    );
    const points = (values) =>
      values.flatMap((value, bar) => (value === null ? [] : [`${middle(bar)},${height(value)}`]));
    const shapes = [
      element("svg:path", { class: "observed", d: bars.join("") }),
      element("svg:polygon", {
        class: "band",
        points: band ? [...points(band[0]), ...points(band[1]).reverse()].join(" ") : "",
      }),
      element("svg:polyline", { class: "fitted", points: points(fitted).join(" ") }),
    ];
    const future =
      data.future === null
        ? []
        : [
            element(
              "div",
              { class: "future", style: `left: ${(100 * data.future) / count}%` },
              element("span", {}, "forecast"),
            ),
          ];
    const labels = [
      ...future,
      ...data.ticks.map(([at, text]) =>
        element("span", { class: "tick", style: `left: ${(100 * at) / count}%` }, text),
      ),
      ...data.levels.map(([at, text]) => element("span", { class: "level", style: `top: ${height(at)}%` }, text)),
    ];
    const box = { viewBox: `0 0 ${count} 100`, preserveAspectRatio: "none", "aria-hidden": "true" };
    this.chart.replaceChildren(element("svg:svg", box, ...shapes), ...labels);
    this.changes.replaceChildren(...data.changes.map((change, number) => this.marker(change, number)));
  }

  // Labels take turns in rows and point towards the middle, so that they neither overlap nor leave the chart.
  marker({ at, label, text }, number) {
    const flag = element(
      "button",
      {
        type: "button",
        title: text,
        "aria-label": `${label}. ${text}`,
        style: `top: ${15 * number}px`,
        onclick: () => this.scrub(Math.min(Math.floor(at), this.count - 1)),
        onfocus: () => this.explain(text),
        onblur: () => this.explain(""),
      },
      label,
    );
    const side = at > this.count / 2 ? "late" : "early";
    return element("div", { class: `change ${side}`, style: `left: ${(100 * at) / this.count}%` }, flag);
  }

  sumUp() {
    setText(this.caption, "The whole period. Press Play, or drag along the chart, to go through it frame by frame.");
  }

  point(index, label) {
    const { starts, observed, fitted, band, unit, level, shortfalls } = this.data;
    const bar = Math.floor(index / starts[1]);
    this.slider.value = index;
    if (label) this.slider.setAttribute("aria-valuetext", label);
    this.cursor.style.transform = `translateX(${(100 * (index + 0.5)) / this.count}%)`;
    const count = (value) => (value < 1000 ? formatNumber(value, 3) : Math.round(value).toLocaleString("en"));
    const seen = observed[bar] === null ? "Expected" : `Observed ${count(observed[bar])}, expected`;
    const known = band && band[0][bar] !== null;
    const range = known ? ` (${level} band: ${count(band[0][bar])} to ${count(band[1][bar])})` : "";
    const counts = `${seen} ${count(fitted[bar])}`;
    const short = shortfalls[bar];
    setText(this.caption, short ? `${short} ${counts} events${range}.` : `${counts} ${unit}${range}.`);
  }
}
