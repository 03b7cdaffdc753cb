// The exported page: the same player, answered from frames inside the file.

import { CanvasMap } from "../map/map.js";
import { ALL_TIME } from "./buffer.js";
import { Player } from "./player.js";

const content = JSON.parse(document.getElementById("content").textContent, (_, value) =>
  value?.base64 === undefined ? value : Uint8Array.from(atob(value.base64), (c) => c.charCodeAt(0)).buffer,
);

function answer(request) {
  const reply = (more) => player.receive({ ...request, ...structuredClone(more) });
  if (request.kind === "geography") reply(request.detail ? { sheet: content.nearby } : content.geography);
  if (request.kind !== "frame") return;
  const frame = content.frames[request.index] ?? content.frames.findLast(({ start }) => start <= request.time);
  reply(request.index === ALL_TIME ? content.allTime : (frame ?? content.frames[0]));
}

const maps = [new CanvasMap(), new CanvasMap()].map((map) => ({
  element: map.canvas,
  make: () => map,
  draggable: true,
}));
const player = new Player((request) => setTimeout(answer, 0, request), maps, { view: content.view });
document.querySelector(".page").append(player.element);
player.setScene(content.scene);
player.receive({ kind: "pins", places: content.pins });
player.receive({ kind: "clusters", lines: content.clusters });
