// The same player, answered from frames inside the page.

import { element } from "../ui/dom.js";
import { ALL_TIME } from "./buffer.js";
import { Player } from "./player.js";

export function playOffline(parent, theme) {
  const content = JSON.parse(document.getElementById("content").textContent, (_, value) =>
    value?.base64 === undefined ? value : Uint8Array.from(atob(value.base64), (c) => c.charCodeAt(0)).buffer,
  );

  function answer(request) {
    const reply = (more) => player.receive({ ...request, ...structuredClone(more) });
    if (request.kind === "geography" && !request.detail) reply(content.geography);
    else if (request.kind === "geography")
      reply({ sheet: content.nearby ?? finestSheet(content.sheets, request.detail) });
    if (request.kind === "shown") player.status.textContent = content.status ?? "";
    if (request.kind !== "frames") return;
    const frameAt = (index) => (index === ALL_TIME ? content.allTime : (content.frames[index] ?? content.frames[0]));
    const indices = request.indices ?? [
      Math.max(
        content.frames.findLastIndex(({ start }) => start <= request.time),
        0,
      ),
    ];
    reply({ frames: indices.map(frameAt) });
  }

  const player = new Player((request) => setTimeout(answer, 0, request), null, { view: content.view });
  const named = theme ?? new URLSearchParams(content.view).get("theme");
  const page = element("div", { class: "page", "data-theme": named === "light" ? "light" : "dark" }, player.element);
  parent.append(page);
  player.setScene(content.scene);
  return { player, page, content };
}

// The sheets come finest first. A view asks for a margin of a fifth on each side, which it can do without.
function finestSheet(sheets, { bounds }) {
  const [across, up] = [(bounds[2] - bounds[0]) / 7, (bounds[3] - bounds[1]) / 7];
  const holds = ([west, south, east, north]) =>
    west <= bounds[0] + across && east >= bounds[2] - across && south <= bounds[1] + up && north >= bounds[3] - up;
  return sheets?.find(({ ground }) => holds(ground.bounds)) ?? null;
}
