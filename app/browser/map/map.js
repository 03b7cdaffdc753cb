// The HoloViews map. Frames go straight into its images, and its ranges and the camera follow each other.
import { clamp, element } from "../ui/dom.js";
import { Sheet } from "./overlay.js";

// Changes made here stay in the browser.
const LOCAL = { sync: false, check_eq: false };
const NOTHING = { bounds: [0, 0, 1, 1], columns: 1, rows: 1, levels: new Uint8Array(1) };

export class FlatMap {
  constructor(plot, camera) {
    this.plot = plot;
    this.camera = camera;
    this.shown = [];
    const template = plot.renderers[0].data_source.data.image[0];
    this.NDArray = template.constructor;
    for (const range of [plot.x_range, plot.y_range]) {
      range.syncable = false;
      range.change.connect(() => this.followRanges());
    }
  }

  followRanges() {
    if (this.moving || this.queued || this.camera.mode !== "map") return;
    this.queued = true;
    // The two ranges change one after the other.
    queueMicrotask(() => {
      const { x_range: x, y_range: y } = this.plot;
      const [, south, , north] = this.camera.mapBounds;
      const zoom = (this.camera.view.zoom * (north - south)) / (y.end - y.start);
      this.queued = false;
      this.camera.moveTo((x.start + x.end) / 2, (y.start + y.end) / 2, zoom);
    });
  }

  draw(camera, tiles, palette) {
    const [west, south, east, north] = camera.mapBounds;
    this.moving = true;
    for (const [range, start, end] of [
      [this.plot.x_range, west, east],
      [this.plot.y_range, south, north],
    ]) {
      const off = Math.abs(range.start - start) + Math.abs(range.end - end);
      if (off > 1e-6 * (end - start)) range.setv({ start, end }, LOCAL);
    }
    this.moving = false;
    if (this.palette !== palette) [this.palette, this.shown] = [palette, []];
    this.mendCanvas();
    this.plot.renderers.forEach((renderer, number) => {
      const tile = tiles[number] ?? NOTHING;
      const [left, bottom, right, top] = tile.bounds;
      if (this.shown[number] === tile) return;
      const image = new this.NDArray(colourIn(tile, palette, tiles[number + 1]).buffer, [tile.rows, tile.columns]);
      const data = { image: [image], x: [left], y: [bottom], dw: [right - left], dh: [top - bottom] };
      renderer.data_source.setv({ data }, LOCAL);
      this.shown[number] = tile;
    });
  }

  mendCanvas() {
    const layer = window.Bokeh.index.find_one(this.plot)?.canvas_view.primary;
    const context = layer?.ctx;
    if (!context || Object.hasOwn(context, "imageSmoothingEnabled")) return;
    // Bokeh turns interpolation off whenever it draws an image, and has no option to leave it on. Cells would be blocks.
    context.imageSmoothingEnabled = true;
    Object.defineProperty(context, "imageSmoothingEnabled", { get: () => true, set() {} });
    // It also clears from half a pixel in, which leaves a row and a column of the last picture.
    layer.clear = () => context.clearRect(-1, -1, layer.bbox.width + 2, layer.bbox.height + 2);
  }
}

// The same tiles on a plain canvas: for the ground, for small maps, and for the exported page, which has no Bokeh.
export class CanvasMap extends Sheet {
  // As a pane takes its flat map.
  static holder() {
    const map = new CanvasMap();
    return { element: map.canvas, make: () => map, draggable: true };
  }

  draw(camera, tiles, palette) {
    if (this.palette !== palette) Object.assign(this, { palette, images: new WeakMap() });
    const context = this.clear(camera);
    const project = camera.projector();
    for (const tile of tiles) {
      const [west, south, east, north] = tile.bounds;
      for (const turn of camera.spherical && east - west === 360 ? [-360, 0, 360] : [0]) {
        const [[left, bottom], [right, top]] = [project(west + turn, south), project(east + turn, north)];
        context.save();
        context.transform((right - left) / tile.columns, 0, 0, (top - bottom) / tile.rows, left, bottom);
        context.clearRect(0, 0, tile.columns, tile.rows);
        context.drawImage(this.image(tile), 0, 0);
        context.restore();
      }
    }
  }

  image(tile) {
    if (!this.images.has(tile)) {
      const canvas = element("canvas", { width: tile.columns, height: tile.rows });
      const pixels = new Uint8ClampedArray(colourIn(tile, this.palette).buffer);
      canvas.getContext("2d").putImageData(new ImageData(pixels, tile.columns, tile.rows), 0, 0);
      this.images.set(tile, canvas);
    }
    return this.images.get(tile);
  }
}

// Cells under the tile `above` are left clear, or they would show through it.
function colourIn({ levels, columns, rows, bounds }, palette, above) {
  const colours = new Uint32Array(palette.buffer);
  const pixels = new Uint32Array(columns * rows);
  for (let cell = 0; cell < pixels.length; cell++) pixels[cell] = colours[levels[cell]];
  if (!above) return pixels;
  const [left, bottom, right, top] = above.bounds.map((side, number) => {
    const [axis, cells] = [number % 2, number % 2 ? rows : columns];
    const place = ((side - bounds[axis]) / (bounds[axis + 2] - bounds[axis])) * cells;
    return clamp(number < 2 ? Math.floor(place) : Math.ceil(place), 0, cells);
  });
  for (let row = bottom; row < top; row++) pixels.fill(0, row * columns + left, row * columns + right);
  return pixels;
}
