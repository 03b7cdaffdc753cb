// The controls under the map: Play, the date, the timeline and the chart of the week.
import { button, iconButton, relabel } from "../ui/buttons.js";
import { element, setText } from "../ui/dom.js";
import { ALL_TIME } from "./buffer.js";
import { periodMenu } from "./period.js";
import { Timeline } from "./timeline.js";
import { WeekChart } from "./week.js";

const SPEEDS = [1, 2, 5, 10, 15, 25, 30, 60];
// The first speed is chosen to play the whole period in about this long. It is a judgement.
const USUAL_SECONDS = 12;

export class Transport {
  constructor(player, act) {
    this.act = act;
    this.toggle = iconButton("play", "Play", () => player.play(!player.playing), { class: "play primary" });
    this.allTime = button("All time", () => player.seek(player.index === ALL_TIME ? player.lastIndex : ALL_TIME));
    const speeds = SPEEDS.map((speed) => new Option(`${speed} frame${speed > 1 ? "s" : ""}/s`, speed));
    const onchange = () => player.writeAddress(true);
    this.speed = element("select", { "aria-label": "Speed", title: "Speed", onchange }, ...speeds);
    this.length = element("select", { "aria-label": "Frame", title: "The length of a frame" });
    this.length.addEventListener("change", () => player.send({ kind: "length", length: this.length.value }));
    this.date = element("div", { class: "date" });
    this.period = periodMenu(act);
    this.week = new WeekChart(act);
    this.timeline = new Timeline(
      (index) => player.seek(index),
      (text) => setText(player.status, text),
      act,
    );
    const when = element("div", { class: "when" }, this.date, this.timeline.caption);
    const options = element("div", { class: "options" }, this.allTime, this.length, this.speed, this.period.element);
    const controls = element("div", { class: "controls" }, this.toggle, when, options);
    const left = element("div", { class: "through-time" }, controls, this.timeline.element);
    this.element = element("div", { class: "transport" }, left, this.week.element);
  }

  describe(scene) {
    this.allTime.hidden = !scene.panes.length;
    setText(this.allTime.firstChild, scene.periods?.chosen ? "Whole period" : "All time");
    this.length.replaceChildren(...scene.lengths.map((length) => new Option(length)));
    this.length.value = scene.length;
    this.period.update(this.act && scene.periods);
    this.week.describe(scene.week, scene.noun);
    if (scene.timeline) this.timeline.describe(scene.timeline, scene.frames, scene.periods, !scene.average);
  }

  chooseSpeed(frames) {
    this.speed.value = SPEEDS.find((speed) => speed >= Math.min(frames / USUAL_SECONDS, 25));
  }

  showPlaying(playing) {
    relabel(this.toggle, ...(playing ? ["pause", "Pause"] : ["play", "Play"]));
  }

  show({ index, label }, scene, lastIndex) {
    const whole = index === ALL_TIME;
    setText(this.date, label);
    if (this.allTime.ariaPressed !== `${whole}`) this.allTime.ariaPressed = whole;
    if (scene.timeline && whole) this.timeline.sumUp(lastIndex);
    else if (scene.timeline) this.timeline.point(index, label);
  }
}
