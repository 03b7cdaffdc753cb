// The words on the map: names of places, numbered hot spots, and the length of the scale bar.
import { formatNumber } from "../ui/dom.js";

const FONTS = { country: "11px", city: "600 12.5px", town: "11px" };
// The room kept round a name, in pixels. A judgement: names should place the rate, and not cover it.
const ROOM = [26, 19];
const PIN_RADIUS = 9;
const KM_PER_DEGREE = 111.195;

// Draws as many names as have room, the first ones first. Gives those that it drew.
export function drawLettering(context, camera, labels, { pins = [], found, covered }, theme) {
  const project = camera.projector();
  const taken = covered.map(([left, top, right, bottom]) => [left + 20, top + 14, right - 20, bottom - 14]);
  const write = (text, [left, top], font, colour) => {
    Object.assign(context, {
      font: `${font} Inter, system-ui, sans-serif`,
      fillStyle: colour,
      strokeStyle: theme.halo,
    });
    context.strokeText(text, left, top);
    context.fillText(text, left, top);
  };
  context.setLineDash([]);
  Object.assign(context, { textAlign: "center", textBaseline: "middle", lineJoin: "round", lineWidth: 2.5 });
  const placed = placePins(pins.map((place) => project(...place)));
  for (const { spot, at } of placed.filter(({ spot, at }) => spot !== at)) {
    context.beginPath();
    context.arc(...spot, 1.5, 0, 2 * Math.PI);
    context.moveTo(...spot);
    context.lineTo(...at);
    Object.assign(context, { strokeStyle: theme.halo, lineWidth: 3.5 }).stroke();
    Object.assign(context, { strokeStyle: theme.ink, lineWidth: 1.3 }).stroke();
  }
  context.lineWidth = 2.5;
  for (const { number, at } of placed) {
    context.beginPath();
    context.arc(...at, PIN_RADIUS, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: theme.ink, strokeStyle: theme.halo }).stroke();
    context.fill();
    Object.assign(context, { font: "600 11px Inter, system-ui, sans-serif", fillStyle: theme.paper });
    context.fillText(number, at[0], at[1] + 0.5);
    taken.push([at[0] + 14, at[1] + 8, at[0] - 14, at[1] - 8]);
  }
  if (!camera.spherical) {
    for (const { text, at } of axisNumbers(camera)) write(text, at, FONTS.town, theme.quiet);
  }
  const turn = found ? 360 * Math.round((camera.view.x - found.x) / 360) : 0;
  const wanted = found ? [{ ...found, x: found.x + turn, text: found.name, kind: "city" }, ...labels] : labels;
  const drawn = [];
  for (const { text, x, y, kind } of wanted) {
    const at = project(x, y);
    if (!at || isAtTheLimb(camera, at) || drawn.includes(text)) continue;
    const shown = kind === "country" ? text.toUpperCase() : text;
    context.font = `${FONTS[kind]} Inter, system-ui, sans-serif`;
    const half = context.measureText(shown).width / 2;
    const [left, top, right, bottom] = [at[0] - half, at[1] - 16, at[0] + half, at[1] + 4];
    const collides = (box) =>
      left < box[2] + ROOM[0] && right > box[0] - ROOM[0] && top < box[3] + ROOM[1] && bottom > box[1] - ROOM[1];
    if (left < 2 || top < 2 || right > camera.width - 2 || bottom > camera.height - 2 || taken.some(collides)) continue;
    taken.push([left, top, right, bottom]);
    drawn.push(text);
    if (kind === "country") write(shown, at, FONTS[kind], theme.quiet);
    else {
      write(shown, [at[0], at[1] - 9], FONTS[kind], theme.ink);
      write("•", at, "9px", theme.ink);
    }
  }
  return drawn;
}

// A pin stands on its spot, unless it would cover another. It then stands aside, on a line.
function placePins(spots) {
  const placed = [];
  const isApart = (a, b, reach) => !b || Math.hypot(a[0] - b[0], a[1] - b[1]) >= reach * PIN_RADIUS;
  for (const [index, spot] of spots.entries()) {
    if (!spot) continue;
    const aside = Array.from({ length: 48 }, (_, step) => {
      const [reach, turn] = [PIN_RADIUS * (2.2 + 1.4 * Math.floor(step / 12)), ((step - 1.5) * Math.PI) / 6];
      return [spot[0] + reach * Math.cos(turn), spot[1] + reach * Math.sin(turn)];
    });
    const isFree = (at) =>
      placed.every((other) => isApart(at, other.at, 2.15)) &&
      spots.every((other) => other === spot || isApart(at, other, 1.25));
    placed.push({ number: index + 1, spot, at: [spot, ...aside].find(isFree) ?? spot });
  }
  return placed;
}

function isAtTheLimb(camera, [left, top]) {
  return camera.mode === "globe" && Math.hypot(left - camera.width / 2, top - camera.height / 2) > 0.9 * camera.radius;
}

// A plane has no places, so its own coordinates are written along two edges.
function axisNumbers(camera) {
  const project = camera.projector();
  const seen = camera.mapBounds;
  const step = roundDown(220 / camera.scale);
  const [left, top] = project(camera.bounds[0], camera.bounds[3]);
  return [0, 1].flatMap((axis) => {
    const first = Math.ceil(Math.max(seen[axis], camera.bounds[axis]) / step);
    const last = Math.floor(Math.min(seen[axis + 2], camera.bounds[axis + 2]) / step);
    return Array.from({ length: Math.max(last - first + 1, 0) }, (_, number) => {
      const value = Number(((first + number) * step).toPrecision(12));
      const text = `${axis ? "y" : "x"} ${value.toLocaleString("en", { maximumFractionDigits: 9 })}`;
      const [across, down] = project(value, value);
      return {
        text,
        at: axis ? [Math.max(left - 3.5 * text.length, 3.5 * text.length), down] : [across, Math.max(top - 9, 9)],
      };
    });
  });
}

function roundDown(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((size) => size * power <= most * 1.0001);
}

// True along the parallel through the middle of the view.
export function scaleBar(camera) {
  const stretch = camera.mode === "map" ? Math.cos((camera.view.y * Math.PI) / 180) / camera.squeeze : 1;
  const perPixel = (camera.spherical ? KM_PER_DEGREE * Math.max(stretch, 0.01) : 1) / camera.scale;
  const length = roundDown(130 * perPixel);
  const unit = camera.spherical ? (length < 1 ? "m" : "km") : length === 1 ? "unit" : "units";
  return { pixels: length / perPixel, text: `${formatNumber(unit === "m" ? 1000 * length : length)} ${unit}` };
}
