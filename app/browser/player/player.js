// The viewer's controls and its clock. It asks for frames through `send`, and is given answers through `receive`.

import { Camera } from "../map/camera.js";
import { Drawing, HINTS } from "../map/drawing.js";
import { Geography } from "../map/geography.js";
import { CanvasMap } from "../map/map.js";
import { Pane } from "../map/pane.js";
import { PlaceSearch } from "../map/search.js";
import { clamp, debounce, element, setText } from "../ui/dom.js";
import { ALL_TIME, FrameBuffer } from "./buffer.js";
import { chipList } from "./chips.js";
import { MapTools } from "./tools.js";
import { Transport } from "./transport.js";

const FITTING = "Fitting the first rate…";

export class Player {
  // `map` is the first pane's flat map, if it is not a plain canvas. `setup` has the view to start with, whether to
  // keep the page's address up to date, the street tiles' template, and whether there is a server to act on clicks.
  constructor(send, map, setup) {
    Object.assign(this, { index: 0, playing: false, marks: {}, drawn: 0, setup, wantedView: setup.view });
    this.send = (message) => send({ ...message, scene: this.scene?.id });
    this.act = setup.acts ? (action) => send({ kind: "action", action }) : null;
    this.buffer = new FrameBuffer(this.send, (frame) => this.arrived(frame));
    this.geography = new Geography(this.send, () => this.mark({ edge: this.geography.edge }));
    this.search = new PlaceSearch(this.send, (place) => {
      this.mark({ found: place });
      this.obey({ fly: place.bounds });
    });
    this.themed = () => this.frame?.scene === this.scene?.id && this.frame && this.show(this.frame, true);
    window.addEventListener("ratefield-theme", this.themed);
    this.settle = debounce(() => this.refine(), 60);
    this.camera = new Camera(() => this.moved());
    this.asks = {
      act: this.act,
      clicked: (box) => this.send({ kind: "shape", tool: "point", points: [box.slice(0, 2), box.slice(2)] }),
      hovered: (box) =>
        this.frame?.events.length &&
        !this.playing &&
        this.send({ kind: "marks of", box, span: [this.frame.start, this.frame.end] }),
    };
    this.panes = [new Pane(this.camera, map ?? CanvasMap.holder(), this.asks)];
    this.drawing = new Drawing(
      this.camera,
      (draft) => this.mark({ draft }),
      (tool, points) => this.send({ kind: "shape", tool, points }),
    );
    this.panes[0].element.append(this.drawing.element);
    this.remember = debounce(() => this.writeAddress(), 250);
    this.build();
    this.element.addEventListener("pointerleave", () => this.writeAddress() || this.tellView());
    this.watcher = new ResizeObserver(() => this.moved());
    this.watcher.observe(this.panes[0].element);
    // A canvas does not wait for its typeface, and is not drawn again when that comes.
    document.fonts.addEventListener("loadingdone", () => this.mark({}));
  }

  build() {
    this.transport = new Transport(this, this.act);
    this.tools = new MapTools(this);
    this.chips = chipList(this.act);
    this.title = element("div", { class: "title" });
    this.credit = element("span", { class: "credit" });
    this.status = element("div", { class: "status", role: "status" }, FITTING);
    this.notice = element("div", { class: "notice", role: "status" });
    this.grid = element("div", { class: "grid" }, this.panes[0].element);
    const heading = element("div", { class: "heading" }, this.title, this.chips.element, this.notice);
    const attribution = element("div", { class: "attribution" }, this.credit, this.tools.streetCredit);
    const panes = element("div", { class: "panes" }, this.grid, heading, this.tools.element, this.status, attribution);
    this.element = element("div", { class: "player empty" }, panes, this.transport.element);
    this.element.classList.toggle("served", Boolean(this.act));
  }

  setScene(scene) {
    const old = this.scene;
    const samePlace = old && `${old.bounds}` === `${scene.bounds}` && old.spherical === scene.spherical;
    const sameFrames = old && old.period[0] === scene.period[0] && old.length === scene.length;
    const isOtherLayer = !samePlace || old.title !== scene.title;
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
    // Playing goes round the chosen period.
    const [from, until] = scene.periods?.places ?? [0, scene.frames];
    const start = Math.min(Math.floor(from + 1e-6), scene.frames - 1);
    this.loop = [start, Math.max(Math.ceil(until - 1e-6), start + 1)];
    const isNewPeriod = `${old?.periods?.chosen ?? ""}` !== `${scene.periods?.chosen ?? ""}`;
    if (!samePlace || old.average !== scene.average || isNewPeriod) this.transport.chooseSpeed(this.loop[1] - start);
    this.buffer.restart(this.loop, null);
    const keepsTime =
      this.frame && this.index !== ALL_TIME && !old.average && !scene.average && !(isOtherLayer && scene.allTime);
    const time = keepsTime ? (this.frame.start + this.frame.end) / 2 : Number.NaN;
    // A time that is still being sought outlasts a new fit of the same layer.
    const sought = (samePlace && !isOtherLayer ? this.seeking : null) ?? (sameFrames ? Number.NaN : time);
    this.seeking = sought > scene.period[0] && sought < scene.period[1] ? sought : null;
    const first = Math.min(scene.timeline?.firstWhole ?? 0, scene.frames - 1);
    if (samePlace && sameFrames) this.index = Math.min(this.index, scene.frames - 1);
    else this.index = isOtherLayer && scene.allTime ? ALL_TIME : first;
    this.lastIndex = samePlace && sameFrames ? Math.min(this.lastIndex, scene.frames - 1) : first;
    if (isNewPeriod && scene.panes.length) Object.assign(this, { index: ALL_TIME, seeking: null, lastIndex: start });
    if (isNewPeriod || scene.frames < 2) this.play(false);
    if (samePlace && sameFrames && scene.period[1] > old.period[1]) {
      this.seeking = scene.timeline?.ahead ?? old.period[1] + 1e-6;
    }
    this.takeView();
    this.refine(true);
    this.remember();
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
    if (fields.get("dots") === "0") this.tools.dots.checked = false;
    const time = Number.parseFloat(fields.get("time"));
    if (time >= this.scene.period[0] && time <= this.scene.period[1]) this.seeking = time;
    else if (fields.get("time") === "all") Object.assign(this, { index: ALL_TIME, seeking: null });
  }

  writeAddress(evenIfPlaying = false) {
    if (!this.frame || (this.playing && !evenIfPlaying && this.scene.address === this.written)) return;
    const { x, y, zoom } = this.camera.view;
    const numbers = [x, y, zoom].map((value) => Number(value.toPrecision(9)));
    const time = this.frame.index === ALL_TIME ? "all" : (this.frame.start + this.frame.end) / 2;
    const place =
      this.camera.view === this.camera.first ? "" : `,${numbers}&size=${this.camera.width},${this.camera.height}`;
    const settings = `theme=${this.themeName}&speed=${this.transport.speed.value}${this.tools.dots.checked ? "" : "&dots=0"}`;
    this.viewText = `view=${this.camera.mode}${place}&time=${time}&${settings}`;
    this.written = this.scene.address;
    if (this.setup.address)
      history.replaceState(null, "", `#${[this.viewText, this.written].filter(Boolean).join("&")}`);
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

  // `event` is one to go to: its place, its name and its time.
  obey({ fly, view, error, event }) {
    if (fly) {
      this.measure();
      this.camera.show(fly);
    }
    if (event) {
      this.mark({ found: event });
      this.play(false);
      if (this.index !== ALL_TIME && !this.scene.average) this.seeking = event.time;
    }
    if (view) {
      this.wantedView = view;
      this.takeView();
    }
    if (view || event) this.refine(true);
    if (!error) return;
    // The controls may show a change that was refused.
    if (this.scene) this.transport.describe(this.scene);
    setText(this.status, error);
    setTimeout(() => this.status.textContent === error && setText(this.status, ""), 8000);
  }

  describe(scene) {
    const { classList } = this.element;
    classList.remove("empty");
    classList.toggle("timeless", !scene.timeline);
    classList.toggle("curve", !scene.panes.length);
    // A rate that is out of date is marked at once, and stays marked until a frame of the new one is on show.
    if (scene.stale) this.element.dataset.stale = true;
    while (this.panes.length < scene.panes.length) {
      this.panes.push(new Pane(this.camera, CanvasMap.holder(), this.asks));
      this.grid.append(this.panes.at(-1).element);
    }
    this.panes.forEach((pane, number) => {
      pane.element.hidden = number >= scene.panes.length;
    });
    this.grid.dataset.count = scene.panes.length;
    if (this.title.textContent !== scene.title) this.search.input.value = "";
    setText(this.title, scene.title);
    setText(this.credit, [scene.average, scene.credit, scene.mapCredit].filter(Boolean).join(" · "));
    this.credit.title = this.credit.textContent;
    this.tools.modes.globe.disabled = !scene.spherical;
    this.search.element.hidden = !scene.spherical;
    this.chips.update(scene.chips ?? []);
    this.transport.describe(scene);
  }

  setMode(wanted) {
    const mode = wanted === "globe" && this.panes[0].globe.available ? "globe" : "map";
    this.camera.mode = this.element.dataset.mode = mode;
    this.tools.showMode(mode, wanted);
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
    this.tools.offerStreets();
    if (!always && JSON.stringify(detail) === JSON.stringify(this.buffer.detail)) return;
    this.buffer.restart(this.loop, detail);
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
    else this.transport.timeline.point(index);
    Object.assign(this, { index, seeking: null });
    if (this.buffer.get(index)) this.show(this.buffer.get(index));
    this.buffer.want(index, this.playing);
  }

  play(playing) {
    const pauses = this.playing && !playing;
    this.playing = playing;
    this.transport.showPlaying(playing);
    cancelAnimationFrame(this.ticking);
    // A frame that is still on its way must not appear after Pause.
    if (pauses && this.frame?.scene === this.scene.id) this.index = this.frame.index;
    this.remember();
    if (!playing) return;
    if (this.index === ALL_TIME) this.seek(clamp(this.lastIndex, this.loop[0], this.loop[1] - 1));
    let due = performance.now();
    const tick = (now) => {
      this.ticking = requestAnimationFrame(tick);
      const next = this.buffer.get(this.buffer.after(this.index, 1));
      if (now < due - 4 || !next) return;
      // Falling behind slows the clock down; it never skips frames.
      due = Math.max(due, now - 40) + 1000 / this.transport.speed.value;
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
      const { layers, themes, colourBy, stale, hidden } = this.scene;
      const dots = layers.map(([text, dark, light, action, kept]) => ({
        name: text,
        rgb: name === "dark" ? dark : light,
        action,
        kept,
      }));
      const isSingle = this.scene.panes.length === 1;
      this.scene.panes.forEach((description, number) => {
        this.panes[number].describe(description, { ...themes[name], name }, dots, {
          listsDots: isSingle,
          colourBy,
          hidden,
        });
      });
      Object.assign(this.element.dataset, { stale: Boolean(stale), coloured: Boolean(colourBy) && isSingle });
      this.linesStale = true;
    }
    this.frame = frame;
    if (this.status.textContent === FITTING) setText(this.status, "");
    this.remember();
    const whole = frame.index === ALL_TIME;
    if (this.element.dataset.whole !== `${whole}`) this.element.dataset.whole = whole;
    if (!whole) this.lastIndex = frame.index;
    this.transport.show(frame, this.scene, this.lastIndex);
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
    const covers = [this.tools.element, ...this.chips.element.children];
    this.frame.panes.forEach((pane, number) => {
      this.panes[number].draw(pane, this.tools.dots.checked ? this.frame.events : []);
      if (this.linesStale) this.panes[number].drawSurroundings(this.geography.sheets, this.marks, covers);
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
