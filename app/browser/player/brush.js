// Dragging out a period on the timeline, moving it, and moving its ends. Places are in frames, and snap to bars.
import { clamp, element } from "../ui/dom.js";

// In pixels: a shorter drag is a click, and a press this near an end takes hold of it.
const SLACK = 4;
const GRIP = 7;

export class Brush {
  // `chosen` is given the first bar and the one after the last, and `clicked` a place.
  constructor(chosen, clicked) {
    Object.assign(this, { chosen, clicked, places: null, enabled: false });
    this.box = element("div", { class: "brush", hidden: "" });
    this.earlier = element("div", { class: "brush earlier", hidden: "" });
    this.element = element("div", { class: "brushing" }, this.earlier, this.box);
    this.element.addEventListener("pointerdown", (event) => this.press(event));
    this.element.addEventListener("pointermove", (event) => this.drag(event));
    this.element.addEventListener("pointerup", (event) => this.release(event));
    this.element.addEventListener("pointercancel", () => this.describe(this.starts, this.given, this.enabled));
  }

  describe(starts, periods, enabled) {
    Object.assign(this, { starts, enabled, given: periods, places: periods?.places, held: null });
    this.lay(this.box, this.places);
    this.lay(this.earlier, periods?.earlierPlaces);
  }

  lay(box, places) {
    box.hidden = !places;
    if (!places) return;
    const [left, right] = places.map((place) => (100 * place) / this.starts.at(-1));
    Object.assign(box.style, { left: `${left}%`, width: `${right - left}%` });
  }

  placeOf({ clientX }) {
    const { left, width } = this.element.getBoundingClientRect();
    return clamp((clientX - left) / width, 0, 1) * this.starts.at(-1);
  }

  // Which ends a press at a place would move. With neither, it starts a new period.
  grips(place) {
    if (!this.places) return [false, false];
    const reach = (GRIP * this.starts.at(-1)) / this.element.clientWidth;
    const [before, after] = this.places.map((end) => Math.abs(place - end));
    if (Math.min(before, after) < reach) return [before < after, before >= after];
    return Array(2).fill(place > this.places[0] && place < this.places[1]);
  }

  press(event) {
    this.element.setPointerCapture(event.pointerId);
    const place = this.placeOf(event);
    this.held = { x: event.clientX, place, grips: this.grips(place), bars: null };
  }

  drag(event) {
    const { held, starts } = this;
    const place = this.placeOf(event);
    if (!held) {
      const [first, last] = this.grips(place);
      this.element.style.cursor = first && last ? "grab" : first || last ? "ew-resize" : "";
    } else if (!this.enabled) this.clicked(place);
    else if (held.bars || Math.abs(event.clientX - held.x) >= SLACK) {
      const moves = held.grips.filter(Boolean).length;
      const room = moves === 2 ? [-this.places[0], starts.at(-1) - this.places[1]] : [-Infinity, Infinity];
      const shift = clamp(place - held.place, ...room);
      const ends = moves ? this.places.map((end, side) => end + shift * held.grips[side]) : [held.place, place];
      const [low, high] = ends
        .sort((a, b) => a - b)
        .map((end) => clamp(Math.round(end / starts[1]), 0, starts.length - 1));
      const first = Math.min(low, starts.length - 2);
      held.bars = [first, Math.max(high, first + 1)];
      this.lay(this.box, [starts[held.bars[0]], starts[held.bars[1]]]);
    }
  }

  release(event) {
    const { held } = this;
    this.held = null;
    if (held?.bars) this.chosen(held.bars);
    else if (held) this.clicked(this.placeOf(event));
  }
}
