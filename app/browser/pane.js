// One picture: the globe or the map, what is drawn over it, its colour bar, and the pointer and keys that move it.
import { element, formatNumber, setText } from "./dom.js";
import { Globe } from "./globe.js";
import { FlatMap } from "./map.js";
import { EventDots, Lines } from "./overlay.js";

const ARROWS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const ZOOM_KEYS = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 };

export class Pane {
  // `map` has the element that holds the HoloViews plot, and functions to request the plot and find its model.
  constructor(camera, map) {
    Object.assign(this, { camera, map, globe: new Globe(), lines: new Lines(), dots: new EventDots() });
    this.legend = element("div", { class: "legend" });
    this.readout = element("div", { class: "readout", hidden: "" });
    this.mapHolder = element("div", { class: "map" }, map.element);
    const label = "The rate. Drag or use the arrow keys to move; scroll or use plus and minus to zoom.";
    const parts = [this.mapHolder, this.globe.canvas, this.lines.canvas, this.dots.canvas, this.legend, this.readout];
    this.element = element("div", { class: "pane", tabindex: 0, role: "application", "aria-label": label }, ...parts);
    this.listen();
  }

  listen() {
    const { camera, element: pane, globe } = this;
    const place = (event) => {
      const box = pane.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    globe.canvas.addEventListener("pointerdown", (event) => {
      globe.canvas.setPointerCapture(event.pointerId);
      this.grabbed = place(event);
    });
    globe.canvas.addEventListener("lostpointercapture", () => {
      this.grabbed = null;
    });
    const zoom = (event) => {
      event.preventDefault();
      camera.zoomBy(Math.exp(-event.deltaY / (event.deltaMode ? 25 : 400)), ...place(event));
    };
    globe.canvas.addEventListener("wheel", zoom, { passive: false });
    pane.addEventListener("pointermove", (event) => {
      this.pointer = place(event);
      if (this.grabbed) {
        camera.pan(this.pointer[0] - this.grabbed[0], this.pointer[1] - this.grabbed[1]);
        this.grabbed = this.pointer;
      }
      this.showReadout();
    });
    pane.addEventListener("pointerleave", () => {
      this.pointer = null;
      this.showReadout();
    });
    pane.addEventListener("keydown", (event) => {
      if (event.key in ARROWS) camera.pan(...ARROWS[event.key]);
      else if (event.key in ZOOM_KEYS) camera.zoomBy(ZOOM_KEYS[event.key]);
      else return;
      event.preventDefault();
    });
  }

  describe(description) {
    this.description = description;
    const { palette, ticks, unit } = description.scale;
    const bar = element("div", { class: "bar" });
    bar.style.background = `linear-gradient(to right, ${palette.filter((_, i) => i % 15 === 0).join()})`;
    const marks = ticks.map(([place, text]) => element("span", { style: `left: ${100 * place}%` }, text));
    const title = description.title ? [element("strong", {}, description.title)] : [];
    this.legend.replaceChildren(...title, element("div", {}, unit), bar, element("div", { class: "ticks" }, ...marks));
  }

  // `content` is this pane's part of a frame. Lines are redrawn only when they or the camera have changed.
  draw(content, lines, showEvents) {
    const { camera } = this;
    this.content = content;
    if (camera.mode === "map" && !this.flat) {
      const plot = this.map.find();
      if (plot) this.flat = new FlatMap(plot, camera);
      else if (this.requested !== content) this.map.request();
      this.requested = content;
    }
    (camera.mode === "map" ? this.flat : this.globe)?.draw(camera, content.tiles, this.description.scale.palette);
    if (lines) this.lines.draw(camera, lines);
    this.dots.draw(camera, showEvents ? content : null);
    this.showReadout();
  }

  get waitingForMap() {
    return this.camera.mode === "map" && !this.flat;
  }

  showReadout() {
    const place = this.pointer && !this.grabbed && this.content && this.camera.unproject(...this.pointer);
    const found = place && this.lookUp(...place);
    this.readout.hidden = !found;
    if (!found) return;
    const { low, high, logarithmic, unit } = this.description.scale;
    const share = (found.level - 1) / 254;
    const value = logarithmic ? low * (high / low) ** share : low + (high - low) * share;
    const bound = !logarithmic ? "" : found.level === 1 ? "≤ " : found.level === 255 ? "≥ " : "";
    const events = found.events ? `\n${found.events.toLocaleString("en")} near here in this frame` : "";
    setText(this.readout, `${bound}${formatNumber(value)} ${unit}\n${this.describePlace(...place)}${events}`);
    const [left, top] = this.pointer;
    const shift = `translate(${left > this.camera.width - 280 ? "calc(-100% - 14px)" : "14px"}, 14px)`;
    this.readout.style.transform = `translate(${left}px, ${top}px) ${shift}`;
  }

  describePlace(x, y) {
    const digits = Math.min(Math.max(Math.ceil(Math.log10(this.camera.scale)), 0), 8);
    if (!this.camera.spherical) return `x ${x.toFixed(digits)}, y ${y.toFixed(digits)}`;
    const lon = x - 360 * Math.round(x / 360);
    return `${Math.abs(y).toFixed(digits)}°${y < 0 ? "S" : "N"}, ${Math.abs(lon).toFixed(digits)}°${lon < 0 ? "W" : "E"}`;
  }

  lookUp(x, y) {
    const { tiles, dots, cells, counts } = this.content;
    const cellIn = ({ bounds: [west, south, east, north], columns, rows }) => {
      const offset = this.camera.mode === "globe" ? (((x - west) % 360) + 360) % 360 : x - west;
      const column = Math.floor((offset / (east - west)) * columns);
      const row = Math.floor(((y - south) / (north - south)) * rows);
      return column < 0 || column >= columns || row < 0 || row >= rows ? -1 : row * columns + column;
    };
    const tile = tiles.findLast((candidate) => cellIn(candidate) >= 0);
    const level = tile?.levels[cellIn(tile)];
    return level ? { level, events: dots && counts[cells.indexOf(cellIn(dots))] } : null;
  }
}
