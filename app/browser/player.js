// The stage's controls and its clock. It asks for frames through `send`, and is given answers through `receive`.
import { FrameBuffer } from "./buffer.js";
import { Camera } from "./camera.js";
import { debounce, element, setText } from "./dom.js";
import { Pane } from "./pane.js";
import { Timeline } from "./timeline.js";

const SPEEDS = [1, 2, 5, 10, 15, 25, 30, 60];
const USUAL_SECONDS = 12;

export class Player {
  constructor(send, maps) {
    Object.assign(this, { index: 0, playing: false, lines: {}, drawn: 0 });
    this.send = (message) => send({ ...message, scene: this.scene.id });
    this.buffer = new FrameBuffer(this.send, (frame) => this.arrived(frame));
    this.settle = debounce(() => this.refine(), 120);
    this.camera = new Camera(() => this.moved());
    this.panes = maps.map((map) => new Pane(this.camera, map));
    this.timeline = new Timeline((index) => this.seek(index));
    this.build();
    this.watcher = new ResizeObserver(() => this.moved());
    this.watcher.observe(this.panes[0].element);
  }

  build() {
    const button = (text, onclick, attributes) => element("button", { type: "button", onclick, ...attributes }, text);
    const labelled = (text, control) => element("label", {}, text, control);
    this.modes = { globe: button("Globe", () => this.setMode("globe")), map: button("Map", () => this.setMode("map")) };
    this.toggle = button("Play", () => this.play(!this.playing), { class: "play primary" });
    this.events = element("input", { type: "checkbox", checked: "", onchange: () => this.redraw() });
    this.speed = element("select", {}, ...SPEEDS.map((speed) => new Option(`${speed} frames/s`, speed)));
    this.length = element("select", { onchange: () => this.send({ kind: "length", length: this.length.value }) });
    [this.title, this.credit, this.date] = ["title", "credit", "date"].map((name) => element("div", { class: name }));
    this.status = element("div", { class: "status", role: "status" }, "Fitting the first rate…");
    this.tools = element(
      "div",
      { class: "tools" },
      labelled(this.events, "Events"),
      button("Reset view", () => this.reset()),
      element("div", { class: "modes" }, this.modes.globe, this.modes.map),
    );
    const heading = element("div", { class: "heading" }, element("div", {}, this.title, this.credit), this.tools);
    const panes = element("div", { class: "panes" }, ...this.panes.map((pane) => pane.element), this.status);
    const options = [labelled("Speed", this.speed), labelled("Frame", this.length)];
    const controls = element("div", { class: "controls" }, this.toggle, this.date, this.timeline.caption, ...options);
    const transport = element("div", { class: "transport" }, controls, this.timeline.element);
    this.element = element("div", { class: "player empty" }, heading, panes, transport);
  }

  setScene(scene) {
    const old = this.scene;
    const samePlace = old && `${old.bounds}` === `${scene.bounds}` && old.spherical === scene.spherical;
    const sameFrames = old && old.period[0] === scene.period[0] && old.length === scene.length;
    this.scene = scene;
    if (!samePlace) {
      Object.assign(this, { lines: {}, frame: null });
      this.camera.frame(scene);
      const wide = scene.spherical && scene.bounds[2] - scene.bounds[0] > 200;
      this.setMode(wide ? "globe" : "map");
    }
    if (!old || old.title !== scene.title) {
      this.speed.value = SPEEDS.find((speed) => speed >= Math.min(scene.frames / USUAL_SECONDS, 25));
    }
    this.describe(scene);
    this.send({ kind: "lines" });
    this.buffer.restart(scene.frames, null);
    const time = this.frame && (this.frame.start + this.frame.end) / 2;
    this.seeking = !sameFrames && time > scene.period[0] && time < scene.period[1] ? time : null;
    this.index = sameFrames ? Math.min(this.index, scene.frames - 1) : 0;
    if (scene.frames < 2) this.play(false);
    this.refine(true);
  }

  describe(scene) {
    this.element.classList.remove("empty");
    this.element.classList.toggle("timeless", !scene.timeline);
    this.element.classList.toggle("curve", !scene.panes.length);
    this.panes.forEach((pane, number) => {
      pane.element.hidden = number >= scene.panes.length;
    });
    setText(this.title, scene.title);
    setText(this.credit, scene.credit);
    this.modes.globe.disabled = !scene.spherical;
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
  }

  // Once the view is still, ask for the rate at its scale.
  refine(always = false) {
    if (!this.scene) return;
    this.measure();
    const detail = this.scene.panes.length ? this.camera.detail(this.scene.panes[0].columns) : null;
    if (!always && JSON.stringify(detail) === JSON.stringify(this.buffer.detail)) return;
    this.buffer.restart(this.scene.frames, detail);
    if (this.seeking === null) this.buffer.want(this.index, this.playing);
    else this.buffer.wantTime(this.seeking);
    const { bounds, panes, spherical } = this.scene;
    const regional = { bounds, columns: panes[0]?.columns ?? 1, rows: panes[0]?.columns ?? 1 };
    const fine = detail ?? (bounds[2] - bounds[0] < 120 ? regional : null);
    if (fine && spherical) this.send({ kind: "lines", detail: fine });
    else this.lines.fine = null;
    this.element.dataset.sharp = false;
  }

  measure() {
    this.camera.resize(this.panes[0].element.clientWidth, this.panes[0].element.clientHeight);
  }

  receive(message) {
    if (message.scene !== this.scene?.id) return;
    if (message.kind === "frame") this.buffer.receive(message);
    else if (message.kind === "error") setText(this.status, message.message);
    else if (message.kind === "lines") {
      const [coasts, edge] = [message.coasts, message.edge].map((bytes) => new Float64Array(bytes));
      Object.assign(
        this.lines,
        message.detail ? { fine: { coasts, bounds: message.detail.bounds } } : { coasts, edge },
      );
      this.linesStale = true;
      this.redraw();
    }
  }

  arrived(frame) {
    if (this.seeking !== null && frame.time !== undefined) [this.index, this.seeking] = [frame.index, null];
    if (frame.index === this.index) this.show(frame);
    this.buffer.want(this.index, this.playing);
  }

  seek(index) {
    Object.assign(this, { index, seeking: null });
    this.timeline.point(index);
    if (this.buffer.get(index)) this.show(this.buffer.get(index));
    this.buffer.want(index, this.playing);
  }

  play(playing) {
    this.playing = playing;
    setText(this.toggle, playing ? "Pause" : "Play");
    cancelAnimationFrame(this.ticking);
    // A frame that is still on its way must not appear after Pause.
    if (!playing && this.frame?.scene === this.scene.id) this.index = this.frame.index;
    if (!playing) return;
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

  show(frame) {
    if (frame.scene !== this.frame?.scene) {
      this.scene.panes.forEach((description, number) => {
        this.panes[number].describe(description);
      });
      this.linesStale = true;
    }
    this.frame = frame;
    setText(this.status, "");
    setText(this.date, frame.label);
    if (this.scene.timeline) this.timeline.point(frame.index, frame.label);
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
    this.frame.panes.forEach((content, number) => {
      this.panes[number].draw(content, this.linesStale && this.lines, this.events.checked);
    });
    this.linesStale = false;
    const waiting = this.frame.panes.some((_, number) => this.panes[number].waitingForMap);
    this.element.dataset.sharp = !waiting && this.frame.epoch === this.buffer.epoch;
    if (waiting) this.redraw();
  }

  remove() {
    this.play(false);
    this.watcher.disconnect();
  }
}
