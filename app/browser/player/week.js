// The events observed in each hour of each weekday. Clicking or dragging over hours keeps only those.
import { button, labelled, menuForm, withMenu } from "../ui/buttons.js";
import { element, formatCount, setText } from "../ui/dom.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const WEEK_STEPS = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -24, ArrowDown: 24 };

export class WeekChart {
  // `act` is left out where there is no server to ask.
  constructor(act) {
    this.act = act;
    this.cells = Array.from({ length: 168 }, (_, hour) =>
      element("div", { role: "gridcell", tabindex: hour ? -1 : 0 }),
    );
    const rows = DAYS.map((day, number) => {
      const onclick = ({ shiftKey }) => this.choose(hoursBetween(24 * number, 24 * number + 23), shiftKey);
      const name = element("span", { role: "rowheader", onclick }, day);
      return element("div", { role: "row" }, name, ...this.cells.slice(24 * number, 24 * number + 24));
    });
    const label = "Events observed by weekday and hour";
    this.grid = element("div", { role: "grid", "aria-label": label, "aria-multiselectable": "true" }, ...rows);
    this.reading = element("div", { class: "caption" });
    this.zone = button("", null, { class: "slight" });
    const zones = withMenu(this.zone, (close) => this.zoneMenu(close));
    const top = element("div", { class: "week-title" }, element("strong", {}, "When in the week"), zones);
    const axis = ["0:00", "6:00", "12:00", "18:00"].map((text) => element("span", {}, text));
    const hours = element("div", { class: "hours", "aria-hidden": "true" }, ...axis);
    this.element = element("div", { class: "week", hidden: "" }, top, this.reading, this.grid, hours);
    this.listen();
  }

  listen() {
    const { grid, cells } = this;
    const under = ({ clientX, clientY }) => cells.indexOf(grid.getRootNode().elementFromPoint(clientX, clientY));
    grid.addEventListener("pointerdown", (event) => {
      if (under(event) < 0 || !this.filters) return;
      this.dragged = [under(event), under(event)];
      grid.setPointerCapture(event.pointerId);
    });
    grid.addEventListener("pointermove", (event) => {
      const hour = under(event);
      if (hour >= 0) this.read(hour);
      if (hour < 0 || !this.dragged) return;
      this.dragged[1] = hour;
      this.mark(hoursBetween(...this.dragged));
    });
    grid.addEventListener("pointerup", ({ shiftKey }) => {
      if (this.dragged) this.choose(hoursBetween(...this.dragged), shiftKey);
      this.dragged = null;
    });
    for (const name of ["pointerleave", "focusout"]) grid.addEventListener(name, () => this.read(null));
    grid.addEventListener("focusin", ({ target }) => this.read(cells.indexOf(target)));
    grid.addEventListener("keydown", (event) => {
      const hour = cells.indexOf(event.target);
      if (event.key in WEEK_STEPS) {
        const next = cells[(hour + WEEK_STEPS[event.key] + 168) % 168];
        for (const cell of cells) cell.tabIndex = cell === next ? 0 : -1;
        next.focus();
      } else if (["Enter", " "].includes(event.key)) this.choose([hour], event.shiftKey);
      else return;
      event.preventDefault();
    });
  }

  get filters() {
    return Boolean(this.act && this.week.filters);
  }

  choose(hours, adds) {
    if (this.filters) this.act({ do: "hours", hours, adds });
  }

  describe(week, noun) {
    Object.assign(this, { week, noun });
    this.element.hidden = !week;
    if (!week) return;
    const most = Math.max(...week.counts, 1);
    week.counts.forEach((count, hour) => {
      this.cells[hour].style.setProperty("--strength", count ? 0.06 + (0.94 * count) / most : 0);
      this.cells[hour].ariaLabel = this.describeHour(hour);
    });
    this.mark(week.chosen);
    this.read(null);
    setText(this.zone.firstChild, `observed, ${week.zone.replaceAll("_", " ") || "the file's own time"}`);
  }

  mark(hours) {
    this.grid.classList.toggle("narrowed", hours.length > 0);
    for (const [hour, cell] of this.cells.entries()) cell.ariaSelected = hours.includes(hour);
  }

  describeHour(hour) {
    const { counts, estimate } = this.week;
    return `${DAYS[Math.floor(hour / 24)]} ${hour % 24}:00, ${estimate ? "about " : ""}${formatCount(counts[hour])} ${this.noun}`;
  }

  read(hour) {
    const { counts } = this.week;
    const busiest = counts.indexOf(Math.max(...counts));
    setText(
      this.reading,
      hour !== null ? this.describeHour(hour) : counts[busiest] ? `Busiest: ${this.describeHour(busiest)}` : "",
    );
  }

  zoneMenu(close) {
    const { zone } = this.week;
    if (!zone)
      return [
        element(
          "small",
          {},
          "The file names no time zone, so the hours are as it wrote them. To name one, open the layer's Reading options.",
        ),
      ];
    if (!this.act) return [element("small", {}, `The hours are in ${zone}.`)];
    const names = new Set(["UTC", zone, ...Intl.supportedValuesOf("timeZone")]);
    const select = element("select", {}, ...[...names].map((name) => new Option(name.replaceAll("_", " "), name)));
    select.value = zone;
    return [
      menuForm(close, "Apply", () => this.act({ do: "zone", zone: select.value }), labelled("Count hours in", select)),
    ];
  }
}

// The hours of the box that has these two at its corners.
function hoursBetween(first, last) {
  const within = (part) => (hour) => (part(hour) - part(first)) * (part(hour) - part(last)) <= 0;
  return [...Array(168).keys()].filter(within((hour) => hour % 24)).filter(within((hour) => Math.floor(hour / 24)));
}
