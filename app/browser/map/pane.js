// One raster: the globe or the map, what is drawn over it, its colour bar, and the pointer and keys that move it.
import { debounce, element, formatNumber, setText } from "../ui/dom.js";
import { Globe } from "./globe.js";
import { legendParts } from "./legend.js";
import { scaleBar } from "./lettering.js";
import { CanvasMap } from "./map.js";
import { EventDots, Lines, Sheet } from "./overlay.js";

const ARROWS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const ZOOM_KEYS = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 };

export class Pane {
  // `map` has the element that holds the HoloViews plot, and a function that makes its driver once it exists.
  // `asks` has what to call on a click, and on resting the pointer over events.
  constructor(camera, map, asks) {
    Object.assign(this, { camera, map, asks, globe: new Globe(true), lines: new Lines(), dots: new EventDots() });
    Object.assign(this, { earth: new Globe(), ground: new CanvasMap(), streets: new Sheet() });
    this.ink = { globe: new Globe(), map: new CanvasMap() };
    this.ground.canvas.classList.add("flat");
    this.ink.globe.canvas.classList.add("sheet");
    this.globe.canvas.classList.add("rate");
    this.lines.canvas.classList.add("lines");
    this.legend = element("div", { class: "legend" });
    this.scaleBar = element("div", { class: "scale-bar" });
    this.readout = element("div", { class: "readout", hidden: "" });
    this.mapHolder = element("div", { class: "map rate" }, map.element);
    const label = "The rate. Drag or use the arrow keys to move; scroll or use plus and minus to zoom.";
    const under = [this.earth, this.ground, this.streets].map((sheet) => sheet.canvas);
    const over = [this.globe, this.ink.globe, this.ink.map, this.dots, this.lines].map((sheet) => sheet.canvas);
    const parts = [...under, this.mapHolder, ...over, this.legend, this.scaleBar, this.readout];
    this.element = element("div", { class: "pane", tabindex: 0, role: "application", "aria-label": label }, ...parts);
    this.fingers = new Map();
    this.listen();
  }

  listen() {
    const { camera, element: pane, globe } = this;
    const place = (event) => {
      const box = pane.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    const zoom = (event) => {
      event.preventDefault();
      camera.zoomBy(Math.exp(-event.deltaY / (event.deltaMode ? 25 : 400)), ...place(event));
    };
    // The HoloViews map moves by its own tools.
    for (const surface of [globe.canvas, ...(this.map.draggable ? [this.mapHolder] : [])]) {
      surface.addEventListener("pointerdown", (event) => {
        surface.setPointerCapture(event.pointerId);
        this.fingers.set(event.pointerId, place(event));
      });
      surface.addEventListener("lostpointercapture", (event) => this.fingers.delete(event.pointerId));
      surface.addEventListener("wheel", zoom, { passive: false });
    }
    const press = (event) => {
      this.pressed = event.target.closest(".drawing, .legend") ? null : place(event);
    };
    pane.addEventListener("pointerdown", press, { capture: true });
    const release = (event) => {
      const [left, top] = place(event);
      const box =
        this.pressed && Math.hypot(left - this.pressed[0], top - this.pressed[1]) < 3 && this.boxAround(left, top, 6);
      if (box) this.asks.clicked(box);
    };
    pane.addEventListener("pointerup", release, { capture: true });
    const rest = debounce(() => this.askForMarks(), 180);
    pane.addEventListener("pointermove", (event) => {
      this.pointer = place(event);
      if (this.fingers.has(event.pointerId)) this.dragTo(event.pointerId, this.pointer);
      this.marks = null;
      rest();
      this.showReadout();
    });
    pane.addEventListener("pointerleave", () => {
      this.pointer = null;
      this.showReadout();
    });
    pane.addEventListener("keydown", (event) => {
      if (event.target.closest(".legend")) return;
      if (event.key in ARROWS) camera.pan(...ARROWS[event.key]);
      else if (event.key in ZOOM_KEYS) camera.zoomBy(ZOOM_KEYS[event.key]);
      else return;
      event.preventDefault();
    });
  }

  // With a second finger down, the view zooms about that one.
  dragTo(finger, to) {
    const from = this.fingers.get(finger);
    const [, other] = [...this.fingers].find(([each]) => each !== finger) ?? [];
    const reach = ([left, top]) => Math.max(Math.hypot(left - other[0], top - other[1]), 1);
    if (other) this.camera.zoomBy(reach(to) / reach(from), ...other);
    else this.camera.pan(to[0] - from[0], to[1] - from[1]);
    this.fingers.set(finger, to);
  }

  boxAround(left, top, pixels) {
    const place = this.camera.unproject(left, top);
    if (!place) return null;
    const up = pixels / this.camera.scale;
    const across = up / (this.camera.spherical ? Math.max(Math.cos((place[1] * Math.PI) / 180), 0.05) : 1);
    return [place[0] - across, place[1] - up, place[0] + across, place[1] + up];
  }

  askForMarks() {
    const box = this.pointer && this.camera.view.zoom > 1.9 && this.boxAround(...this.pointer, 6);
    if (box) this.asks.hovered(box);
  }

  describe(description, theme, keys, options) {
    const palette = Uint8Array.from(description.palettes[theme.name].match(/../g), (byte) => Number.parseInt(byte, 16));
    Object.assign(this, { title: description.title, theme, keys, options, palette, legendText: null });
    this.groundPalette = blend(theme.water, theme.land);
    this.inkPalette = blend(`${theme.ink}00`, theme.ink);
  }

  showLegend(text) {
    if (text === this.legendText) return;
    Object.assign(this, { legendText: text, scale: JSON.parse(text) });
    const { title, scale, palette, theme, keys, options } = this;
    const dots = options.listsDots ? { dots: keys, dotTitle: options.colourBy } : { dots: [] };
    const rate = options.hidden ? { scale: {} } : { title, scale };
    const focused = this.legend.querySelector(":focus")?.ariaLabel;
    this.legend.replaceChildren(...legendParts({ ...rate, palette, theme, ...dots, act: this.asks.act }));
    if (focused) [...this.legend.children].find((entry) => entry.ariaLabel === focused)?.focus();
  }

  draw({ legend, ...painted }, eventLayers) {
    const { camera } = this;
    const { tiles, ink } = this.options.hidden ? { tiles: [], ink: [] } : painted;
    this.content = { tiles, eventLayers };
    this.showLegend(legend);
    if (camera.mode === "map") this.flat ??= this.map.make(camera);
    (camera.mode === "map" ? this.flat : this.globe)?.draw(camera, tiles, this.palette, !this.scale.categories);
    for (const [mode, sheet] of Object.entries(this.ink)) {
      sheet.canvas.hidden = !ink.length || mode !== camera.mode;
      if (!sheet.canvas.hidden) sheet.draw(camera, ink, this.inkPalette);
    }
    this.dots.draw(camera, eventLayers, this.keys, Boolean(this.options.colourBy));
    this.showReadout();
  }

  // All that stays still while frames play. `sheets` are the geography: the world's, and then that of closer views.
  // Names keep clear of the elements in `covers`.
  drawSurroundings(sheets, marks, covers) {
    const { camera, theme } = this;
    const grounds = sheets.map((sheet) => sheet.ground);
    const plane = { bounds: camera.bounds, columns: 1, rows: 1, levels: [255] };
    if (camera.mode === "globe") this.earth.draw(camera, grounds, this.groundPalette);
    else this.ground.draw(camera, camera.spherical ? grounds : [plane], this.groundPalette);
    this.streets.canvas.hidden = !marks.streets;
    marks.streets?.draw(this.streets.clear(camera), camera, theme);
    const sheet = sheets.findLast((each, number) => !number || camera.isInside(each.ground.bounds));
    const { x, y } = this.element.getBoundingClientRect();
    const boxes = [...covers, this.legend, this.scaleBar].map((cover) => cover.getBoundingClientRect());
    const covered = boxes.map(({ left, top, right, bottom }) => [left - x, top - y, right - x, bottom - y]);
    this.lines.draw(camera, sheet, { ...marks, covered }, theme);
    const { pixels, text } = scaleBar(camera);
    this.scaleBar.style.width = `${pixels}px`;
    setText(this.scaleBar, text);
  }

  get waitingForMap() {
    return this.camera.mode === "map" && !this.flat;
  }

  showReadout() {
    const place = this.pointer && !this.fingers.size && this.content && this.camera.unproject(...this.pointer);
    const found = place && this.lookUp(...place);
    this.readout.hidden = !found;
    if (!found) return;
    const events = found.events ? `\n${found.events.toLocaleString("en")} near here in this frame` : "";
    const marks = this.marks?.length ? `\n\n${this.marks.join("\n")}` : "";
    setText(
      this.readout,
      `${this.describeLevel(found.level)} ${this.scale.unit}\n${this.describePlace(...place)}${events}${marks}`,
    );
    const [left, top] = this.pointer;
    const shift = `translate(${left > this.camera.width - 280 ? "calc(-100% - 14px)" : "14px"}, ${top > this.camera.height / 2 ? "calc(-100% - 8px)" : "14px"})`;
    this.readout.style.transform = `translate(${left}px, ${top}px) ${shift}`;
  }

  describeLevel(level) {
    const { stops, logarithmic, categories, run } = this.scale;
    if (categories) return categories[Math.floor((level - 1) / run)];
    const along = (level > 1 ? Math.min(level - 0.5, 254) / 254 : 0) * (stops.length - 1);
    const stretch = Math.min(Math.floor(along), stops.length - 2);
    const [low, high, share] = [stops[stretch], stops[stretch + 1], along - stretch];
    const value = logarithmic ? low * (high / low) ** share : low + (high - low) * share;
    return (level === 1 && stops[0] !== 0 ? "≤ " : level === 255 ? "≥ " : "") + formatNumber(value);
  }

  describePlace(x, y) {
    const digits = Math.min(Math.max(Math.ceil(Math.log10(this.camera.scale)), 0), 8);
    if (!this.camera.spherical) return `x ${x.toFixed(digits)}, y ${y.toFixed(digits)}`;
    const lon = x - 360 * Math.round(x / 360);
    return `${Math.abs(y).toFixed(digits)}°${y < 0 ? "S" : "N"}, ${Math.abs(lon).toFixed(digits)}°${lon < 0 ? "W" : "E"}`;
  }

  lookUp(x, y) {
    const { tiles, eventLayers } = this.content;
    const cellIn = ({ bounds: [west, south, east, north], columns, rows }) => {
      const offset = this.camera.mode === "globe" ? (((x - west) % 360) + 360) % 360 : x - west;
      const column = Math.floor((offset / (east - west)) * columns);
      const row = Math.floor(((y - south) / (north - south)) * rows);
      return column < 0 || column >= columns || row < 0 || row >= rows ? -1 : row * columns + column;
    };
    const tile = tiles.findLast((candidate) => cellIn(candidate) >= 0);
    const level = tile?.levels[cellIn(tile)];
    const events = eventLayers.reduce((sum, layer) => sum + (layer.counts[layer.cells.indexOf(cellIn(layer))] ?? 0), 0);
    return level ? { level, events } : null;
  }
}

// A palette from one colour at level 0 to another at level 255.
function blend(first, last) {
  const channel = (hex, at) => Number.parseInt(`${hex}ff`.slice(1 + 2 * at, 3 + 2 * at), 16);
  return Uint8Array.from({ length: 1024 }, (_, byte) => {
    const [from, to] = [channel(first, byte % 4), channel(last, byte % 4)];
    return from + ((to - from) * (byte >> 2)) / 255;
  });
}
