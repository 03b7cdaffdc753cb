// Street tiles, drawn in grey under the rate. Nothing is requested until they are switched on.

import { clamp } from "../ui/dom.js";
import { RADIAN } from "./camera.js";

// Screens of tiles kept for reuse. A judgement against the browser's memory.
const KEPT_SCREENS = 4;

export class Streets {
  constructor(template, loaded) {
    Object.assign(this, { template, loaded, images: new Map() });
  }

  draw(context, camera, theme) {
    const [west, south, east, north] = camera.visibleBounds();
    if (!(east - west < 20)) return;
    const zoom = clamp(Math.round(Math.log2((360 / (east - west)) * (camera.width / 256))), 0, 18);
    const count = 2 ** zoom;
    const row = (lat) => Math.floor(((1 - Math.asinh(Math.tan(clamp(lat, -85, 85) * RADIAN)) / Math.PI) / 2) * count);
    const project = camera.projector();
    const corner = (x, y) =>
      project((x / count) * 360 - 180, Math.atan(Math.sinh(Math.PI * (1 - (2 * y) / count))) / RADIAN);
    // On the whole canvas, since the context's own filter runs again for every tile, and Safari lacks it.
    context.canvas.style.filter = theme.name === "dark" ? "grayscale(1) invert(1) brightness(1.3)" : "grayscale(0.7)";
    let shown = 0;
    for (let x = Math.floor(((west + 180) / 360) * count); x < ((east + 180) / 360) * count; x++) {
      for (let y = row(north); y <= row(south); y++) {
        shown++;
        const [image, from, to] = [
          this.image(zoom, ((x % count) + count) % count, y),
          corner(x, y),
          corner(x + 1, y + 1),
        ];
        if (image.naturalWidth && from && to) context.drawImage(image, ...from, to[0] - from[0], to[1] - from[1]);
      }
    }
    this.most = Math.max(this.most ?? 0, KEPT_SCREENS * shown);
    for (const address of [...this.images.keys()].slice(0, -this.most)) this.images.delete(address);
  }

  // A tile that fails to load stays empty, and is not asked for again.
  image(z, x, y) {
    const address = this.template.replace("{z}", z).replace("{x}", x).replace("{y}", y);
    // OpenStreetMap requires a referrer, which a proxy's policy for the whole page might otherwise withhold.
    const request = { onload: this.loaded, referrerPolicy: "origin", src: address };
    const image = this.images.get(address) ?? Object.assign(new Image(), request);
    // The latest to be used are the last to go.
    this.images.delete(address);
    this.images.set(address, image);
    return image;
  }
}
