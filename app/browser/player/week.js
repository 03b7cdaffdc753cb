// The events expected in each hour of each weekday. Clicking an hour shows its map.
import { element, formatNumber } from "../ui/dom.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

export class WeekChart {
  constructor(clicked) {
    this.clicked = clicked;
    this.element = element("div", { class: "week", role: "img", hidden: "" });
  }

  describe(counts) {
    this.element.hidden = !counts;
    if (!counts) return;
    const [least, most] = [Math.min(...counts), Math.max(...counts)];
    const name = (hour) => `${DAYS[Math.floor(hour / 24)]} ${`${hour % 24}`.padStart(2, "0")}:00`;
    const cell = (count, hour) =>
      element("div", {
        title: `${name(hour)}: ${formatNumber(count)} events expected`,
        style: `background: color-mix(in srgb, var(--accent) ${8 + (92 * (count - least)) / (most - least || 1)}%, transparent)`,
        onclick: () => this.clicked(hour),
      });
    const cells = counts.map(cell);
    const rows = DAYS.flatMap((day, number) => [
      element("span", {}, day),
      ...cells.slice(24 * number, 24 * number + 24),
    ]);
    const hours = ["", "0 h", "6 h", "12 h", "18 h"].map((text) => element("span", {}, text));
    this.element.replaceChildren(...rows, ...hours);
    this.element.ariaLabel = `Events by hour and weekday. The busiest is ${name(counts.indexOf(most))}.`;
  }
}
