// Drawing a box or polygon, or picking a place, on the globe or the map.
import { element } from "../ui/dom.js";

export const HINTS = {
  box: "Drag out a box. Escape cancels.",
  polygon: "Click each corner, then double-click or press Enter. Escape cancels.",
  window: "Click each corner of the study area, then double-click or press Enter. Escape cancels.",
  country: "Click a country. Escape cancels.",
};

export class Drawing {
  // `changed` gets the outline so far, and `finished` the tool and its points on the chart.
  constructor(camera, changed, finished) {
    Object.assign(this, { camera, changed, finished, tool: "", points: [] });
    this.element = element("div", { class: "drawing", tabindex: -1, hidden: "" });
    const on = (name, action) => this.element.addEventListener(name, action);
    const place = (event) => camera.unproject(event.offsetX, event.offsetY);
    on("pointerdown", (event) => this.press(place(event)));
    on("pointermove", (event) => this.trace(place(event)));
    on(
      "pointerup",
      (event) => this.tool === "box" && this.points.length && this.finish([this.points[0], place(event) ?? this.last]),
    );
    on("dblclick", () => this.points.length > 2 && this.finish(this.points));
    on("keydown", (event) => {
      if (event.key === "Escape") this.finish([]);
      else if (event.key === "Enter" && this.points.length > 2) this.finish(this.points);
    });
  }

  start(tool) {
    Object.assign(this, { tool, points: [] });
    this.element.hidden = !tool;
    if (tool) this.element.focus();
    this.changed(null);
  }

  press(point) {
    if (!point) return;
    this.points.push(point);
    if (this.tool === "country") this.finish(this.points);
  }

  trace(point) {
    if (!point || !this.points.length) return;
    this.last = point;
    const [first] = this.points;
    const corners =
      this.tool === "box" ? [first, [point[0], first[1]], point, [first[0], point[1]]] : [...this.points, point];
    // Edges are straight in longitude and latitude, so on the globe they curve.
    const steps = Array.from({ length: 17 }, (_, step) => step / 16);
    const along = (from, to) =>
      steps.flatMap((share) => [0, 1].map((axis) => from[axis] + share * (to[axis] - from[axis])));
    this.changed(corners.flatMap((corner, number) => along(corner, corners[(number + 1) % corners.length])));
  }

  finish(points) {
    const { tool } = this;
    this.start("");
    this.finished(tool, points);
  }
}
