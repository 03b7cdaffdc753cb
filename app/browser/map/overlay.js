// What is drawn over the rate, in the same way on the globe and the map: lines, and the frame's events.
import { clamp, element } from "../ui/dom.js";
import { drawLettering } from "./lettering.js";

export class Sheet {
  constructor() {
    this.canvas = element("canvas", { class: "sheet" });
  }

  clear(camera) {
    const { canvas } = this;
    const density = Math.min(window.devicePixelRatio, 2);
    const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * density));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.restore();
    context.save();
    context.setTransform(density, 0, 0, density, 0, 0);
    context.clearRect(0, 0, camera.width, camera.height);
    const [west, , east] = camera.bounds;
    if (camera.mode === "map" && camera.spherical && east - west >= 360) {
      // The rate is drawn once round the world, and land beyond it would seem to have no events.
      const [left, right] = [west, east].map((x) => camera.projector()(x, 0)[0]);
      context.beginPath();
      context.rect(left, 0, right - left, camera.height);
      context.clip();
    }
    return context;
  }
}

const WIDTHS = { rivers: 0.8, provinces: 0.7, borders: 0.8, shores: 0.6 };

export class Lines extends Sheet {
  // Each line in `marks` and `sheet` is pairs of coordinates, with NaN between one line and the next.
  draw(camera, sheet, marks, theme) {
    const context = this.clear(camera);
    const project = camera.projector();
    // Longitudes may be written a turn away from the map's.
    const [west, , east] = camera.mapBounds;
    const onMap = camera.spherical && camera.mode === "map";
    const turned = (turn) => (x, y) => project(x + turn, y);
    const isWorld = sheet?.ground.bounds[0] === -180 && sheet.ground.bounds[2] === 180;
    const turns = onMap && isWorld ? [-360, 0, 360].filter((turn) => turn - 180 < east && turn + 180 > west) : [0];
    for (const [layer, lines] of Object.entries(sheet?.lines ?? {})) {
      for (const turn of turns) stroke(context, turned(turn), lines, theme[layer], WIDTHS[layer]);
    }
    if (camera.mode === "globe") {
      context.beginPath();
      context.arc(camera.width / 2, camera.height / 2, camera.radius, 0, 2 * Math.PI);
      Object.assign(context, { strokeStyle: theme.shores, lineWidth: 1 }).stroke();
    }
    stroke(context, project, marks.edge, theme.edge, 1, [5, 4]);
    for (const shifted of (onMap ? [-360, 0, 360] : [0]).map(turned)) {
      stroke(context, shifted, marks.districts, theme.quiet, 0.8);
      // An edge keeps the flags visible over the strongest colours.
      stroke(context, shifted, marks.flags, theme.halo, 3);
      stroke(context, shifted, marks.flags, theme.flags, 1.3);
      stroke(context, shifted, marks.clusters, theme.halo, 4);
      stroke(context, shifted, marks.clusters, theme.flags, 2);
      stroke(context, shifted, marks.pending, theme.region, 1.5, [6, 4]);
      stroke(context, shifted, marks.region, theme.region, 1.8);
    }
    stroke(context, project, marks.draft, theme.region, 1.5);
    const chosen = marks.found?.time !== undefined && project(marks.found.x, marks.found.y);
    if (chosen) {
      context.beginPath();
      context.arc(...chosen, 18, 0, 2 * Math.PI);
      Object.assign(context, { strokeStyle: theme.region, lineWidth: 2 }).stroke();
    }
    const labels = turns.flatMap((turn) => sheet?.labels.map((label) => ({ ...label, x: label.x + turn })) ?? []);
    this.canvas.dataset.names = drawLettering(context, camera, labels, marks, theme).join("|");
  }
}

export class EventDots extends Sheet {
  // Dots that are `coloured` by a column are the subject of the picture. Others only show where its events are.
  draw(camera, layers, dots, coloured) {
    const some = layers.filter((layer) => layer.cells.length);
    if (!some.length && this.empty) return;
    const context = this.clear(camera);
    this.empty = !some.length;
    const crowd = some.reduce((sum, layer) => sum + layer.cells.length, 0);
    for (const layer of some) this.drawLayer(context, camera, layer, dots[layer.layer].rgb, crowd, coloured);
  }

  drawLayer(context, camera, { bounds, columns, rows, cells, counts }, rgb, crowd, coloured) {
    const [across, up] = [(bounds[2] - bounds[0]) / columns, (bounds[3] - bounds[1]) / rows];
    const project = camera.projector();
    // Dots keep apart, and shrink and fade as they grow many. Large ones are rings, so they never hide the rate.
    const few = crowd < 1500;
    const radius = (crowd < 150 ? 2 : few ? 1.1 : 0.5) + (coloured ? (crowd < 8000 ? 1 : 0.4) : 0);
    const apart = coloured ? 1 : 6 * radius;
    const taken = new Set();
    context.fillStyle =
      context.strokeStyle = `rgba(${rgb}, ${coloured ? 0.85 : few ? 0.75 : crowd < 8000 ? 0.55 : 0.3})`;
    // Among few dots there is room to show, by area, how many events each stands for.
    const usual = few ? counts.toSorted()[cells.length >> 1] : Number.POSITIVE_INFINITY;
    for (const [number, cell] of cells.entries()) {
      const column = cell % columns;
      const at = project(bounds[0] + (column + 0.5) * across, bounds[1] + ((cell - column) / columns + 0.5) * up);
      const spot = at && Math.floor(at[0] / apart) * 8192 + Math.floor(at[1] / apart);
      const size = radius * clamp(Math.sqrt(counts[number] / usual), 1, 2.5);
      if (!at || (taken.has(spot) && size === radius)) continue;
      taken.add(spot);
      if (size < 1.2) {
        // At this size a square looks the same as a circle, and is far quicker.
        context.fillRect(at[0] - 0.9 * size, at[1] - 0.9 * size, 1.8 * size, 1.8 * size);
        continue;
      }
      context.beginPath();
      context.arc(...at, size, 0, 2 * Math.PI);
      if (coloured) context.fill();
      else context.stroke();
    }
  }
}

function stroke(context, project, coordinates, colour, width, dash = []) {
  if (!coordinates) return;
  context.beginPath();
  let down = false;
  for (let i = 0; i < coordinates.length; i += 2) {
    const at = Number.isNaN(coordinates[i]) ? null : project(coordinates[i], coordinates[i + 1]);
    if (at && down) context.lineTo(at[0], at[1]);
    else if (at) context.moveTo(at[0], at[1]);
    down = at !== null;
  }
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "bevel" });
  context.setLineDash(dash);
  context.stroke();
}
