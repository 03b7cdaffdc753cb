// Where the viewer looks, shared by the globe, the map and everything drawn over them.
import { clamp } from "../ui/dom.js";

export const RADIAN = Math.PI / 180;
// Single-precision shaders place pixels well only up to this radius.
const LARGEST_GLOBE = 40000;
// In pixels. A judgement: past this, the overview looks out of focus.
const COARSEST_CELL = 1.5;

export class Camera {
  constructor(changed) {
    this.changed = changed;
    this.mode = "globe";
    this.width = this.height = 1;
    // Each view keeps its own centre and zoom. A zoom of 1 shows the whole globe, or the whole window.
    this.views = { globe: { x: 0, y: 0, zoom: 1 }, map: { x: 0, y: 0, zoom: 1 } };
    this.bounds = [-180, -90, 180, 90];
    this.spherical = true;
  }

  get view() {
    return this.views[this.mode];
  }

  frame(scene) {
    const [, south, , north] = scene.bounds;
    const size = Math.max(scene.bulk[2] - scene.bulk[0], scene.bulk[3] - scene.bulk[1]);
    Object.assign(this, { bounds: scene.bounds, spherical: scene.spherical, bulk: scene.bulk });
    this.squeeze = scene.spherical ? Math.cos(((south + north) / 2) * RADIAN) : 1;
    this.views.globe = { x: scene.focus[0], y: scene.focus[1], zoom: clamp(80 / size, 1, 60) };
    this.fill();
  }

  // The first view of the map: the bulk of the events, as large as fits. It follows the pane's size until it is moved.
  fill() {
    const [west, south, east, north] = this.bulk;
    const zoom = this.fitting(this.bulk) / this.fitting(this.bounds);
    this.views.map = this.first = { x: (west + east) / 2, y: (south + north) / 2, zoom };
  }

  fitting([west, south, east, north]) {
    return Math.min(this.width / (east - west) / this.squeeze, this.height / (north - south));
  }

  resize(width, height) {
    Object.assign(this, { width: Math.max(width, 1), height: Math.max(height, 1) });
    if (this.views.map === this.first) this.fill();
  }

  get radius() {
    return 0.47 * Math.min(this.width, this.height) * this.views.globe.zoom;
  }

  // Pixels for each unit of y, at the centre of the view.
  get scale() {
    return this.mode === "globe" ? this.radius * RADIAN : this.mapScale;
  }

  // A plane leaves room for its coordinates.
  get mapScale() {
    return (this.spherical ? 0.97 : 0.9) * this.fitting(this.bounds) * this.views.map.zoom;
  }

  get mapBounds() {
    const { x, y } = this.views.map;
    const across = this.width / 2 / this.mapScale / this.squeeze;
    const up = this.height / 2 / this.mapScale;
    return [x - across, y - up, x + across, y + up];
  }

  moveTo(x, y, zoom) {
    const globe = this.mode === "globe";
    const most = globe ? (LARGEST_GLOBE * this.view.zoom) / this.radius : 1e5;
    // A map of the Earth can be zoomed out until it shows all of it.
    const least = globe ? 0.6 : 0.3 * (this.spherical ? Math.min(this.height / 60 / this.fitting(this.bounds), 1) : 1);
    this.views[this.mode] = { x, y: globe ? clamp(y, -90, 90) : y, zoom: clamp(zoom, least, most) };
    this.changed();
  }

  // Brings a box to the middle of the view.
  show([west, south, east, north]) {
    const turn = this.spherical ? 360 * Math.round((this.bounds[0] + this.bounds[2] - west - east) / 720) : 0;
    const squeeze = this.mode === "map" ? this.squeeze : Math.cos(((south + north) / 2) * RADIAN);
    const wanted = 0.8 * Math.min(this.width / (east - west) / squeeze, this.height / (north - south));
    this.moveTo((west + east) / 2 + turn, (south + north) / 2, (this.view.zoom * wanted) / this.scale);
  }

  pan(right, down) {
    const { x, y, zoom } = this.view;
    const squeeze = this.mode === "globe" ? Math.max(Math.cos(y * RADIAN), 0.3) : this.squeeze;
    this.moveTo(x - right / this.scale / squeeze, y + down / this.scale, zoom);
  }

  // Keeps the place under the pointer where it is.
  zoomBy(factor, left = this.width / 2, top = this.height / 2) {
    const anchor = this.unproject(left, top);
    this.moveTo(this.view.x, this.view.y, this.view.zoom * factor);
    const moved = anchor && this.projector()(...anchor);
    if (moved) this.pan(left - moved[0], top - moved[1]);
  }

  // A function from the chart to pixels, which gives null for the far side of the globe.
  projector() {
    const { x: x0, y: y0 } = this.view;
    const [left, top, scale, radius] = [this.width / 2, this.height / 2, this.scale, this.radius];
    if (this.mode === "map") return (x, y) => [left + (x - x0) * scale * this.squeeze, top - (y - y0) * scale];
    const [sin0, cos0] = [Math.sin(y0 * RADIAN), Math.cos(y0 * RADIAN)];
    return (x, y) => {
      const [sin, cos, turn] = [Math.sin(y * RADIAN), Math.cos(y * RADIAN), (x - x0) * RADIAN];
      const toward = cos * Math.cos(turn);
      if (sin0 * sin + cos0 * toward < 0) return null;
      return [left + radius * cos * Math.sin(turn), top - radius * (cos0 * sin - sin0 * toward)];
    };
  }

  // From pixels to the chart; null off the globe. Longitudes stay within 180° of the view's centre.
  unproject(left, top) {
    const { x, y } = this.view;
    const [right, up] = [left - this.width / 2, this.height / 2 - top];
    if (this.mode === "map") return [x + right / this.scale / this.squeeze, y + up / this.scale];
    const [u, v] = [right / this.radius, up / this.radius];
    if (u * u + v * v > 1) return null;
    const w = Math.sqrt(1 - u * u - v * v);
    const [sin0, cos0] = [Math.sin(y * RADIAN), Math.cos(y * RADIAN)];
    return [x + Math.atan2(u, w * cos0 - v * sin0) / RADIAN, Math.asin(clamp(w * sin0 + v * cos0, -1, 1)) / RADIAN];
  }

  // The part of the chart that is on screen, with longitudes in the window's own range.
  visibleBounds() {
    if (this.mode === "map") return this.mapBounds;
    const points = [];
    for (let i = 0; i <= 16; i++) {
      for (let j = 0; j <= 16; j++) points.push(this.unproject((this.width * i) / 16, (this.height * j) / 16));
    }
    const turn = 360 * Math.round((this.view.x - (this.bounds[0] + this.bounds[2]) / 2) / 360);
    const xs = points.filter(Boolean).map((point) => point[0] - turn);
    const ys = points.filter(Boolean).map((point) => point[1]);
    const box = [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
    for (const pole of [-90, 90]) {
      const at = this.projector()(0, pole);
      if (at && at[1] >= 0 && at[1] <= this.height) {
        [box[0], box[2], box[pole > 0 ? 3 : 1]] = [this.view.x - turn - 180, this.view.x - turn + 180, pole];
      }
    }
    return box;
  }

  // The grid for the geography: the view with a margin to be dragged into. Null while the whole world's will do.
  surroundings(worldColumns) {
    if (!this.spherical || this.scale * 360 < worldColumns) return null;
    const [west, south, east, north] = this.visibleBounds();
    const [across, up] = [Math.min(east - west, 2 * (360 - east + west)) / 5, (north - south) / 5];
    const bounds = [west - across, Math.max(south - up, -90), east + across, Math.min(north + up, 90)];
    if (!(bounds[1] < bounds[3] && across >= 0)) return null;
    const squeeze = this.mode === "map" ? this.squeeze : Math.max(Math.cos(this.view.y * RADIAN), 0.2);
    const columns = Math.ceil((bounds[2] - bounds[0]) * this.scale * squeeze);
    return { bounds, columns, rows: Math.ceil((bounds[3] - bounds[1]) * this.scale) };
  }

  // Whether a box holds all that is on screen.
  isInside([west, south, east, north]) {
    const seen = this.visibleBounds();
    return seen[0] >= west && seen[2] <= east && Math.max(seen[1], -90) >= south && Math.min(seen[3], 90) <= north;
  }

  // The grid to evaluate the model on, once the overview's cells would look coarse; otherwise null.
  detail(overviewColumns) {
    const [west, south, east, north] = this.bounds;
    const squeeze = this.mode === "map" ? this.squeeze : 1;
    if (((east - west) / overviewColumns) * this.scale * squeeze < COARSEST_CELL) return null;
    const seen = this.visibleBounds();
    const wraps = this.mode === "globe" && east - west >= 360;
    const bounds = [
      wraps ? seen[0] : Math.max(seen[0], west),
      Math.max(seen[1], south),
      wraps ? seen[2] : Math.min(seen[2], east),
      Math.min(seen[3], north),
    ];
    if (!(bounds[0] < bounds[2] && bounds[1] < bounds[3])) return null;
    const columns = Math.ceil(Math.min((bounds[2] - bounds[0]) * this.scale * squeeze, 1.2 * this.width));
    const rows = Math.ceil(Math.min((bounds[3] - bounds[1]) * this.scale, 1.2 * this.height));
    return { bounds, columns, rows };
  }
}
