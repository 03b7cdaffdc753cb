// The controls on the map: globe or map, zoom, and what else is drawn.
import { Streets } from "../map/streets.js";
import { button, iconButton, withMenu } from "../ui/buttons.js";
import { element } from "../ui/dom.js";

const ZOOM_STEP = 1.8;
// Streets are offered once the view is under this many degrees wide. A judgement: a city and its surroundings.
const STREET_DEGREES = 4;

export class MapTools {
  constructor(player) {
    this.player = player;
    const { camera } = player;
    this.modes = {
      globe: button("Globe", () => player.setMode("globe")),
      map: button("Map", () => player.setMode("map")),
    };
    this.dots = element("input", { type: "checkbox", checked: "", onchange: () => player.moved() });
    const tiles = new Streets(player.setup.tiles, () => player.mark({}));
    const toggleStreets = ({ target }) => {
      this.streetCredit.hidden = !target.checked;
      player.mark({ streets: target.checked ? tiles : null });
    };
    const hint = { title: "Shown when zoomed in. This asks an outside server for map tiles." };
    this.streets = element(
      "label",
      hint,
      element("input", { type: "checkbox", onchange: toggleStreets }),
      "Show streets (online)",
    );
    const link = { href: "https://www.openstreetmap.org/copyright", target: "_blank", rel: "noopener", hidden: "" };
    this.streetCredit = element("a", link, " © OpenStreetMap contributors");
    const drawn = [element("label", {}, this.dots, "Events as dots"), this.streets];
    const column = element(
      "div",
      { class: "zoom" },
      iconButton("plus", "Zoom in", () => camera.zoomBy(ZOOM_STEP)),
      iconButton("minus", "Zoom out", () => camera.zoomBy(1 / ZOOM_STEP)),
      iconButton("maximize", "Reset view", () => player.reset()),
      withMenu(iconButton("layers", "What is drawn", null), () => drawn),
    );
    this.element = element(
      "div",
      { class: "tools" },
      element("div", { class: "segments" }, this.modes.globe, this.modes.map),
      column,
    );
  }

  showMode(mode, wanted) {
    this.modes.globe.title = mode === wanted ? "" : "The globe needs WebGL2, which this browser does not offer.";
    for (const [name, each] of Object.entries(this.modes)) each.ariaPressed = name === mode;
  }

  offerStreets() {
    const { camera, scene, setup, marks } = this.player;
    const [west, , east] = camera.visibleBounds();
    this.streets.hidden = !setup.tiles || !((scene.spherical && east - west < STREET_DEGREES) || marks.streets);
  }
}
