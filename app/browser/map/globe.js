// The globe: one WebGL2 pass that looks up each pixel's longitude and latitude in the frame's tiles.

import { element } from "../ui/dom.js";
import { RADIAN } from "./camera.js";

const VERTEX = `#version 300 es
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0, 0.0, 1.0); }`;

const FRAGMENT = `#version 300 es
precision highp float;
uniform sampler2D overview, detail, palette;
uniform vec4 overviewBox, detailBox;
uniform vec3 disc, facing;
out vec4 colour;

vec2 within(vec4 box, vec2 place) {
  return vec2(mod(place.x - box.x, 6.28318530718), place.y - box.y) / box.zw;
}
bool covers(vec2 at) { return at.x <= 1.0 && at.y >= 0.0 && at.y <= 1.0; }

void main() {
  vec2 p = (gl_FragCoord.xy - disc.xy) / disc.z;
  float squared = dot(p, p);
  if (squared > 1.0) discard;
  float w = sqrt(1.0 - squared);
  vec2 ring = vec2(p.x, w * facing.z - p.y * facing.y);
  vec2 place = vec2(facing.x + atan(ring.x, ring.y), atan(w * facing.y + p.y * facing.z, length(ring)));
  vec2 at = within(detailBox, place);
  float level = 0.0;
  if (detailBox.z > 0.0 && covers(at)) level = textureLod(detail, at, 0.0).r;
  else if (covers(at = within(overviewBox, place))) level = textureLod(overview, at, 0.0).r;
  vec4 shade = texelFetch(palette, ivec2(int(level * 255.0 + 0.5), 0), 0);
  colour = vec4(shade.rgb, 1.0) * shade.a * min((1.0 - squared) * disc.z * 0.5, 1.0);
}`;

export class Globe {
  constructor(stretches = false) {
    this.stretches = stretches;
    this.canvas = element("canvas", { class: "globe" });
    this.canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
    this.canvas.addEventListener("webglcontextrestored", () => this.prepare());
  }

  // The context is made on first use: browsers allow only a few, and plain planes never need one.
  get available() {
    if (this.gl === undefined) {
      this.gl = this.canvas.getContext("webgl2", { antialias: false, depth: false });
      if (this.gl) this.prepare();
    }
    return this.gl !== null;
  }

  prepare() {
    const { gl } = this;
    this.program = gl.createProgram();
    for (const [kind, source] of [
      [gl.VERTEX_SHADER, VERTEX],
      [gl.FRAGMENT_SHADER, FRAGMENT],
    ]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
    this.places = {};
    ["overview", "detail", "palette"].forEach((name, unit) => {
      gl.activeTexture(gl.TEXTURE0 + unit);
      gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, gl.CLAMP_TO_EDGE);
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.R8, 1, 1, 0, gl.RED, gl.UNSIGNED_BYTE, new Uint8Array(1));
      gl.uniform1i(this.uniform(name), unit);
    });
    Object.assign(this, { loaded: [], blended: true });
  }

  uniform(name) {
    this.places[name] ??= this.gl.getUniformLocation(this.program, name);
    return this.places[name];
  }

  // A palette is the bytes of red, green, blue and opacity for each level.
  // Levels that stand for categories have nothing between them, and so are not `blended`.
  draw(camera, tiles, palette, blended = true) {
    if (!this.available) return;
    const { gl, canvas } = this;
    // A smooth picture has cells of several pixels. The browser stretches it far more cheaply than a shader fills it.
    const { bounds, rows } = tiles.at(-1) ?? { bounds: [0, 0, 0, 0], rows: 1 };
    const cell = ((bounds[3] - bounds[1]) / rows) * camera.scale;
    const density = this.stretches && cell > 2 ? 0.5 : Math.min(window.devicePixelRatio, 2);
    const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * density));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.load(tiles, palette);
    for (const unit of blended === this.blended ? [] : [0, 1]) {
      gl.activeTexture(gl.TEXTURE0 + unit);
      for (const filter of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) {
        gl.texParameteri(gl.TEXTURE_2D, filter, blended ? gl.LINEAR : gl.NEAREST);
      }
    }
    this.blended = blended;
    const { x, y } = camera.views.globe;
    const radius = camera.radius * density;
    gl.viewport(0, 0, width, height);
    gl.disable(gl.SCISSOR_TEST);
    gl.clear(gl.COLOR_BUFFER_BIT);
    // Software renderers pay for every pixel, even a discarded one.
    gl.enable(gl.SCISSOR_TEST);
    gl.scissor(Math.max(width / 2 - radius - 1, 0), 0, 2 * radius + 3, height);
    gl.uniform3f(this.uniform("disc"), width / 2, height / 2, radius);
    gl.uniform3f(this.uniform("facing"), (x % 360) * RADIAN, Math.sin(y * RADIAN), Math.cos(y * RADIAN));
    gl.drawArrays(gl.TRIANGLES, 0, 3);
  }

  load(tiles, palette) {
    const { gl } = this;
    ["overviewBox", "detailBox"].forEach((name, unit) => {
      const tile = tiles[unit];
      const [west, south, east, north] = (tile?.bounds ?? [0, 0, 0, 0]).map((degrees) => degrees * RADIAN);
      gl.uniform4f(this.uniform(name), west, south, (east - west) * 1.000001, north - south);
      if (!tile || this.loaded[unit] === tile) return;
      gl.activeTexture(gl.TEXTURE0 + unit);
      const old = this.loaded[unit];
      if (old?.columns === tile.columns && old.rows === tile.rows) {
        gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, tile.columns, tile.rows, gl.RED, gl.UNSIGNED_BYTE, tile.levels);
      } else {
        gl.texImage2D(gl.TEXTURE_2D, 0, gl.R8, tile.columns, tile.rows, 0, gl.RED, gl.UNSIGNED_BYTE, tile.levels);
      }
      this.loaded[unit] = tile;
    });
    if (this.loaded[2] === palette) return;
    gl.activeTexture(gl.TEXTURE2);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, 256, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, palette);
    this.loaded[2] = palette;
  }
}
