// Observed bars and the fitted curve. The handle under them scrubs, and a drag across them chooses a period.
import { element, formatCount, formatNumber, setText } from "../ui/dom.js";
import { Brush } from "./brush.js";

export class Timeline {
  // `explain` is given the text of the change in the recording that has the focus, or nothing when it is left.
  constructor(scrub, explain, act) {
    Object.assign(this, { scrub, explain, act });
    this.brush = new Brush(
      (bars) => act({ do: "period", period: bars.map((bar) => this.data.edges[bar]) }),
      (place) => scrub(Math.min(Math.floor(place), this.count - 1)),
    );
    this.changes = element("div", { class: "changes" });
    this.slider = element("input", { type: "range", min: 0, step: 1, "aria-label": "Time" });
    this.slider.addEventListener("input", () => scrub(this.slider.valueAsNumber));
    this.chart = element("div", { class: "chart" });
    this.cursor = element("div", { class: "cursor" });
    this.caption = element("div", {
      class: "caption",
      title: "The band shows how well the expected count is known. Observed counts scatter more widely.",
    });
    this.element = element(
      "div",
      { class: "timeline" },
      this.chart,
      this.brush.element,
      this.cursor,
      this.slider,
      this.changes,
    );
  }

  describe(data, count, periods, brushes) {
    Object.assign(this, { data, count, periods });
    this.brush.describe(data.starts, periods, brushes && Boolean(this.act));
    this.slider.max = count - 1;
    this.element.style.setProperty("--frames", count);
    const { starts, observed, fitted, band, top } = data;
    const middle = (bar) => (starts[bar] + starts[bar + 1]) / 2;
    const height = (value) => (1 - Math.min(value / top, 1)) * 100;
    const gap = observed.length > 200 ? 0 : 0.1 * starts[1];
    const bars = observed.map((value, bar) =>
      value ? `M${starts[bar] + gap},100V${height(value)}H${starts[bar + 1] - gap}V100Z` : "",
    );
    const points = (values) =>
      values.flatMap((value, bar) => (value === null ? [] : [`${middle(bar)},${height(value)}`]));
    const [from, until] = periods?.places ?? [0, 0];
    const chosen = bars.filter((_, bar) => middle(bar) > from && middle(bar) < until);
    const shapes = [
      element("svg:path", { class: "observed", d: bars.join("") }),
      element("svg:path", { class: "observed chosen", d: chosen.join("") }),
      element("svg:polygon", {
        class: "band",
        points: band ? [...points(band[0]), ...points(band[1]).reverse()].join(" ") : "",
      }),
      element("svg:polyline", { class: "fitted", points: points(fitted ?? []).join(" ") }),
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

  // The handle waits where playing would start.
  sumUp(index) {
    this.slider.value = index;
    const hint = this.brush.enabled && !this.periods.chosen ? " · Drag across the bars to choose a period" : "";
    this.say(this.periods.summary + hint);
  }

  say(text) {
    setText(this.caption, text);
  }

  point(index, label) {
    const { starts, observed, fitted, band, unit, level, shortfalls, noun } = this.data;
    const bar = Math.floor(index / starts[1]);
    this.slider.value = index;
    if (label) this.slider.setAttribute("aria-valuetext", label);
    this.cursor.style.transform = `translateX(${(100 * (index + 0.5)) / this.count}%)`;
    const count = (value) => (value < 1000 ? formatNumber(value, 3) : formatCount(value));
    if (!fitted) {
      this.say(`Observed ${count(observed[bar] ?? 0)} ${unit}.`);
      return;
    }
    const seen = observed[bar] === null ? "Expected" : `Observed ${count(observed[bar])}, expected`;
    const known = band && band[0][bar] !== null;
    const range = known ? ` (${level} band: ${count(band[0][bar])} to ${count(band[1][bar])})` : "";
    const counts = `${seen} ${count(fitted[bar])}`;
    const short = shortfalls[bar];
    this.say(short ? `${short} ${counts} ${noun}${range}.` : `${counts} ${unit}${range}.`);
  }
}
