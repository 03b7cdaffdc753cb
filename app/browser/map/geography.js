// The land, water and names that the browser holds: the whole world's, and those of the latest view.
import { unpackTile } from "../player/buffer.js";

// The width of the server's grid for the whole world.
const WORLD_COLUMNS = 2048;

export class Geography {
  constructor(send, changed) {
    Object.assign(this, { send, changed });
    this.clear();
  }

  clear() {
    Object.assign(this, { world: null, nearby: null, edge: null, wanted: "null", answered: "null", scene: null });
  }

  get sheets() {
    return [this.world, this.nearby].filter(Boolean);
  }

  get waiting() {
    return !this.edge || this.wanted !== this.answered;
  }

  // Asks for what a view needs, unless it is here or on its way. A new scene ends the requests of the old one.
  follow(camera, scene) {
    const isNew = this.scene !== scene.id;
    const detail = scene.panes.length ? camera.surroundings(WORLD_COLUMNS) : null;
    const key = JSON.stringify(detail);
    if (detail && (key !== this.wanted || (isNew && key !== this.answered)))
      this.send({ kind: "geography", detail, key });
    if (isNew) this.send({ kind: "geography", known: Boolean(this.world) });
    Object.assign(this, { scene: scene.id, wanted: key });
    if (detail || this.answered === key) return;
    Object.assign(this, { nearby: null, answered: key });
    this.changed();
  }

  async receive({ sheet, edge, key }) {
    const unpacked = sheet && (await unpackSheet(sheet));
    if (edge) Object.assign(this, { world: unpacked ?? this.world, edge: new Float64Array(edge) });
    else if (key === this.wanted) Object.assign(this, { nearby: unpacked, answered: key });
    this.changed();
  }
}

async function unpackSheet({ ground, lines, labels }) {
  await unpackTile(ground);
  return {
    ground,
    lines: Object.fromEntries(Object.entries(lines).map(([layer, bytes]) => [layer, new Float64Array(bytes)])),
    labels: (labels ? labels.split("\n") : []).map((line) => {
      const [x, y, kind, text] = line.split("\t");
      return { x: Number(x), y: Number(y), kind, text };
    }),
  };
}
