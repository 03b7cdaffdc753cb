// The viewer's controls and its clock. It asks for frames through `send`, and is given answers through `receive`.

import { Camera } from "../map/camera.js";
import { Drawing, HINTS } from "../map/drawing.js";
import { Geography } from "../map/geography.js";
import { Pane } from "../map/pane.js";
import { PlaceSearch } from "../map/search.js";
import { Streets } from "../map/streets.js";
import { debounce, element, setText } from "../ui/dom.js";
import { ALL_TIME, FrameBuffer } from "./buffer.js";
import { Timeline } from "./timeline.js";
import { WeekChart } from "./week.js";

const SPEEDS = [1, 2, 5, 10, 15, 25, 30, 60];
// The first speed is chosen to play the whole period in about this long. It is a judgement.
const USUAL_SECONDS = 12;
// Streets are offered once the view is under this many degrees wide. A judgement: a city and its surroundings.
const STREET_DEGREES = 4;

export class Player {
  // `setup` has the view to start with, whether to keep the page's address up to date, and the street tiles' template.
  constructor(send, maps, setup) {
    Object.assign(this, { index: 0, playing: false, marks: {}, drawn: 0, setup, wantedView: setup.view });
    this.send = (message) => send({ ...message, scene: this.scene?.id });
    this.buffer = new FrameBuffer(this.send, (frame) => this.arrived(frame));
    this.geography = new Geography(this.send, () => this.mark({ edge: this.geography.edge }));
    this.search = new PlaceSearch(this.send, (place) => {
      this.mark({ found: place });
      this.obey({ fly: place.bounds });
    });
    this.week = new WeekChart((hour) => this.playWeekAt(hour));
    this.themed = () => this.frame?.scene === this.scene?.id && this.frame && this.show(this.frame, true);
    window.addEventListener("ratefield-theme", this.themed);
    this.settle = debounce(() => this.refine(), 60);
    this.camera = new Camera(() => this.moved());
    const asks = {
      clicked: (box) => this.send({ kind: "shape", tool: "point", points: [box.slice(0, 2), box.slice(2)] }),
      hovered: (box) =>
        this.frame?.events.length &&
        !this.playing &&
        this.send({ kind: "marks of", box, span: [this.frame.start, this.frame.end] }),
    };
    this.panes = maps.map((map) => new Pane(this.camera, map, asks));
    this.drawing = new Drawing(
      this.camera,
      (draft) => this.mark({ draft }),
      (tool, points) => this.send({ kind: "shape", tool, points }),
    );
    this.panes[0].element.append(this.drawing.element);
    this.remember = debounce(() => this.writeAddress(), 250);
    this.timeline = new Timeline(
      (index) => this.seek(index),
      (text) => setText(this.status, text),
    );
    this.build();
    this.element.addEventListener("pointerleave", () => this.writeAddress() || this.tellView());
    this.watcher = new ResizeObserver(() => this.moved());
    this.watcher.observe(this.panes[0].element);
  }

  build() {
    const button = (text, onclick, attributes) => element("button", { type: "button", onclick, ...attributes }, text);
    const labelled = (text, control) => element("label", {}, text, control);
    this.modes = { globe: button("Globe", () => this.setMode("globe")), map: button("Map", () => this.setMode("map")) };
    this.toggle = button("Play", () => this.play(!this.playing), { class: "play primary" });
    this.allTime = button("All time", () => this.seek(this.index === ALL_TIME ? this.lastIndex : ALL_TIME));
    this.events = element("input", { type: "checkbox", checked: "", onchange: () => this.redraw() });
    this.speed = element("select", {}, ...SPEEDS.map((speed) => new Option(`${speed} frames/s`, speed)));
    this.length = element("select", { onchange: () => this.send({ kind: "length", length: this.length.value }) });
    [this.title, this.credit, this.date] = ["title", "credit", "date"].map((name) => element("div", { class: name }));
    this.status = element("div", { class: "status", role: "status" }, "Fitting the first rate…");
    const tiles = new Streets(this.setup.tiles, () => this.mark({}));
    const toggleStreets = ({ target }) => {
      this.streetCredit.hidden = !target.checked;
      this.mark({ streets: target.checked ? tiles : null });
    };
    this.streets = labelled(element("input", { type: "checkbox", onchange: toggleStreets }), "Show streets (online)");
    this.streets.className = "streets";
    this.streets.title = "Shown when zoomed in. This asks an outside server for map tiles.";
    const link = { href: "https://www.openstreetmap.org/copyright", target: "_blank", rel: "noopener", hidden: "" };
    this.streetCredit = element("a", link, " © OpenStreetMap contributors");
    this.mapCredit = element("span");
    const attribution = element("div", { class: "attribution" }, this.mapCredit, this.streetCredit);
    this.tools = element(
      "div",
      { class: "tools" },
      this.search.element,
      labelled(this.events, "Events"),
      button("Reset view", () => this.reset()),
      element("div", { class: "modes" }, this.modes.globe, this.modes.map),
    );
    const heading = element("div", { class: "heading" }, element("div", {}, this.title, this.credit), this.tools);
    const panes = element(
      "div",
      { class: "panes" },
      ...this.panes.map((pane) => pane.element),
      this.status,
      this.streets,
      attribution,
    );
    const options = [labelled("Speed", this.speed), labelled("Frame", this.length)];
    const controls = element("div", { class: "controls" }, this.toggle, this.allTime, this.date, ...options);
    const charts = element("div", { class: "charts" }, this.timeline.element, this.week.element);
    const transport = element("div", { class: "transport" }, controls, this.timeline.caption, charts);
    this.element = element("div", { class: "player empty" }, heading, panes, transport);
  }

  setScene(scene) {
    const old = this.scene;
    const samePlace = old && `${old.bounds}` === `${scene.bounds}` && old.spherical === scene.spherical;
    const sameFrames = old && old.period[0] === scene.period[0] && old.length === scene.length;
    this.scene = scene;
    this.describe(scene);
    if (!samePlace) {
      Object.assign(this, { frame: null, marks: { ...this.marks, found: null, edge: null } });
      this.geography.clear();
      this.measure();
      this.camera.frame(scene);
      const wide = scene.spherical && scene.bounds[2] - scene.bounds[0] > 200;
      this.setMode(wide ? "globe" : "map");
    }
    if (!samePlace || old.average !== scene.average) {
      this.speed.value = SPEEDS.find((speed) => speed >= Math.min(scene.frames / USUAL_SECONDS, 25));
    }
    this.buffer.restart(scene.frames, null);
    const keepsTime = this.frame && this.index !== ALL_TIME && !old.average && !scene.average;
    const time = keepsTime ? (this.frame.start + this.frame.end) / 2 : Number.NaN;
    this.seeking = !sameFrames && time > scene.period[0] && time < scene.period[1] ? time : null;
    const first = Math.min(scene.timeline?.firstWhole ?? 0, scene.frames - 1);
    if (samePlace && sameFrames) this.index = Math.min(this.index, scene.frames - 1);
    else this.index = !samePlace && scene.allTime ? ALL_TIME : (this.wantedHour ?? first);
    this.lastIndex = samePlace && sameFrames ? Math.min(this.lastIndex, scene.frames - 1) : first;
    this.wantedHour = null;
    if (scene.frames < 2) this.play(false);
    if (samePlace && sameFrames && scene.period[1] > old.period[1]) {
      this.seeking = scene.timeline?.ahead ?? old.period[1] + 1e-6;
    }
    this.takeView();
    this.refine(true);
  }

  // From the page's address or a saved project: view=globe,x,y,zoom&time=T, where T may be "all".
  takeView() {
    const fields = new URLSearchParams(this.wantedView ?? "");
    const [mode, ...numbers] = (fields.get("view") ?? "").split(",");
    const [x, y, zoom] = numbers.map(Number);
    const [west, south, east, north] = this.scene.bounds;
    const near =
      mode === "globe" ||
      (Math.abs(x - (west + east) / 2) < east - west && Math.abs(y - (south + north) / 2) < north - south);
    this.wantedView = null;
    if (mode === "map" || (mode === "globe" && this.scene.spherical)) {
      this.setMode(mode);
      this.measure();
      if (near && Number.isFinite(x + y + zoom)) this.camera.moveTo(x, y, zoom);
    }
    const time = Number.parseFloat(fields.get("time"));
    if (time >= this.scene.period[0] && time <= this.scene.period[1]) this.seeking = time;
    else if (fields.get("time") === "all") Object.assign(this, { index: ALL_TIME, seeking: null });
  }

  playWeekAt(hour) {
    if (this.scene.length === "average week") this.seek(hour);
    else if (!this.scene.offline) {
      this.wantedHour = hour;
      this.send({ kind: "length", length: "average week" });
    }
  }

  writeAddress() {
    if (!this.frame || this.playing) return;
    const { x, y, zoom } = this.camera.view;
    const numbers = [x, y, zoom].map((value) => Number(value.toPrecision(9)));
    const time = this.frame.index === ALL_TIME ? "all" : (this.frame.start + this.frame.end) / 2;
    const place =
      this.camera.view === this.camera.first ? "" : `,${numbers}&size=${this.camera.width},${this.camera.height}`;
    this.viewText = `view=${this.camera.mode}${place}&time=${time}&theme=${this.themeName}`;
    if (this.setup.address) history.replaceState(null, "", `#${this.viewText}`);
    if (!this.element.matches(":hover")) this.tellView();
  }

  // The server needs the view only for exports, so it hears of it once the pointer has left.
  tellView() {
    if (this.viewText !== this.toldView) this.send({ kind: "view", view: this.viewText });
    this.toldView = this.viewText;
  }

  setTool(tool) {
    this.drawing.start(tool);
    setText(this.status, HINTS[tool] ?? "");
  }

  mark(marks) {
    Object.assign(this.marks, marks);
    this.linesStale = true;
    this.redraw();
  }

  obey({ fly, view, error }) {
    if (fly) {
      this.measure();
      this.camera.show(fly);
    }
    if (view) {
      this.wantedView = view;
      this.takeView();
      this.refine(true);
    }
    if (!error) return;
    setText(this.status, error);
    setTimeout(() => this.status.textContent === error && setText(this.status, ""), 8000);
  }

  describe(scene) {
    this.element.classList.remove("empty");
    this.element.classList.toggle("timeless", !scene.timeline);
    this.element.classList.toggle("curve", !scene.panes.length);
    this.panes.forEach((pane, number) => {
      pane.element.hidden = number >= scene.panes.length;
    });
    if (this.title.textContent !== scene.title) this.search.input.value = "";
    setText(this.title, scene.title);
    setText(this.credit, [scene.average, scene.credit].filter(Boolean).join(". "));
    this.modes.globe.disabled = !scene.spherical;
    setText(this.mapCredit, scene.mapCredit);
    this.search.element.hidden = !scene.spherical || Boolean(scene.offline);
    this.allTime.hidden = !scene.panes.length;
    this.week.describe(scene.week);
    this.length.replaceChildren(...scene.lengths.map((length) => new Option(length)));
    this.length.value = scene.length;
    if (scene.timeline) this.timeline.describe(scene.timeline, scene.frames);
  }

  setMode(wanted) {
    const mode = wanted === "globe" && this.panes[0].globe.available ? "globe" : "map";
    this.modes.globe.title = mode === wanted ? "" : "The globe needs WebGL2, which this browser does not offer.";
    this.camera.mode = this.element.dataset.mode = mode;
    for (const [name, button] of Object.entries(this.modes)) button.setAttribute("aria-pressed", name === mode);
    this.moved();
  }

  reset() {
    this.camera.frame(this.scene);
    this.moved();
  }

  moved() {
    this.linesStale = true;
    this.redraw();
    this.settle();
    this.remember();
  }

  // Once the view is still, ask for the rate at its scale.
  refine(always = false) {
    if (!this.scene) return;
    this.measure();
    const detail = this.scene.panes.length && !this.scene.offline ? this.camera.detail(this.scene.columns) : null;
    this.geography.follow(this.camera, this.scene);
    const [west, , east] = this.camera.visibleBounds();
    const close = this.scene.spherical && east - west < STREET_DEGREES;
    this.streets.hidden = !this.setup.tiles || !(close || this.marks.streets);
    if (!always && JSON.stringify(detail) === JSON.stringify(this.buffer.detail)) return;
    this.buffer.restart(this.scene.frames, detail);
    if (this.seeking === null) this.buffer.want(this.index, this.playing);
    else this.buffer.wantTime(this.seeking);
    this.element.dataset.sharp = false;
  }

  measure() {
    this.camera.resize(this.panes[0].element.clientWidth, this.panes[0].element.clientHeight);
  }

  receive(message) {
    if (message.kind === "command") this.obey(message);
    if (message.kind === "marks")
      this.mark(
        Object.fromEntries(["region", "districts", "pending"].map((name) => [name, new Float64Array(message[name])])),
      );
    if (message.kind === "flags") this.mark({ flags: new Float64Array(message.lines) });
    if (message.kind === "clusters") this.mark({ clusters: new Float64Array(message.lines) });
    if (message.kind === "pins") this.mark({ pins: message.places });
    if (!this.scene || message.scene !== this.scene.id) return;
    if (message.kind === "marks of") {
      for (const pane of this.panes) {
        pane.marks = message.lines;
        pane.showReadout();
      }
    }
    if (message.kind === "frames") this.buffer.receive(message);
    else if (message.kind === "error") setText(this.status, message.message);
    else if (message.kind === "geography") this.geography.receive(message);
    else if (message.kind === "search") this.search.receive(message);
  }

  arrived(frame) {
    if (this.seeking !== null && frame.time !== undefined) [this.index, this.seeking] = [frame.index, null];
    if (frame.index === this.index) this.show(frame);
    this.buffer.want(this.index, this.playing);
  }

  seek(index) {
    if (index === ALL_TIME) this.play(false);
    else this.timeline.point(index);
    Object.assign(this, { index, seeking: null });
    if (this.buffer.get(index)) this.show(this.buffer.get(index));
    this.buffer.want(index, this.playing);
  }

  play(playing) {
    this.playing = playing;
    setText(this.toggle, playing ? "Pause" : "Play");
    cancelAnimationFrame(this.ticking);
    // A frame that is still on its way must not appear after Pause.
    if (!playing && this.frame?.scene === this.scene.id) this.index = this.frame.index;
    this.remember();
    if (!playing) return;
    if (this.index === ALL_TIME) this.seek(this.lastIndex);
    let due = performance.now();
    const tick = (now) => {
      this.ticking = requestAnimationFrame(tick);
      const next = this.buffer.get((this.index + 1) % this.scene.frames);
      if (now < due - 4 || !next) return;
      // Falling behind slows the clock down; it never skips frames.
      due = Math.max(due, now - 40) + 1000 / this.speed.value;
      this.index = next.index;
      this.show(next);
      this.buffer.want(this.index, true);
    };
    this.ticking = requestAnimationFrame(tick);
    this.buffer.want(this.index, true);
  }

  get themeName() {
    return getComputedStyle(this.element).colorScheme === "light" ? "light" : "dark";
  }

  show(frame, themeChanged = false) {
    if (frame.scene !== this.frame?.scene || themeChanged) {
      const name = this.themeName;
      const layers = this.scene.layers.map(([layer]) => layer);
      const colours = this.scene.layers.map(([, dark, light]) => (name === "dark" ? dark : light));
      this.scene.panes.forEach((description, number) => {
        this.panes[number].describe(description, { ...this.scene.themes[name], name }, layers, colours);
      });
      this.linesStale = true;
    }
    this.frame = frame;
    if (!this.drawn) setText(this.status, "");
    this.remember();
    setText(this.date, frame.label);
    const whole = frame.index === ALL_TIME;
    if (this.allTime.ariaPressed !== `${whole}`) this.allTime.ariaPressed = this.element.dataset.whole = whole;
    if (!whole) this.lastIndex = frame.index;
    if (this.scene.timeline && whole) this.timeline.sumUp();
    else if (this.scene.timeline) this.timeline.point(frame.index, frame.label);
    this.draw();
    if (!this.drawn) {
      performance.mark("first picture");
      this.send({ kind: "shown" });
    }
    Object.assign(this.element.dataset, { frame: frame.index, drawn: ++this.drawn, scene: frame.scene });
  }

  redraw() {
    cancelAnimationFrame(this.redrawing);
    this.redrawing = requestAnimationFrame(() => this.draw());
  }

  draw() {
    if (!this.frame) return;
    if (this.linesStale) this.measure();
    this.frame.panes.forEach((pane, number) => {
      this.panes[number].draw(pane, this.events.checked ? this.frame.events : []);
      if (this.linesStale) this.panes[number].drawSurroundings(this.geography.sheets, this.marks);
    });
    this.linesStale = false;
    const waiting = this.frame.panes.some((_, number) => this.panes[number].waitingForMap);
    this.element.dataset.sharp = !waiting && !this.geography.waiting && this.frame.epoch === this.buffer.epoch;
    if (waiting) this.redraw();
  }

  remove() {
    this.play(false);
    this.watcher.disconnect();
    window.removeEventListener("ratefield-theme", this.themed);
  }
}
