// Joins the player to Panel.
import { Player } from "./player.js";

export function render({ model, view }) {
  const maps = model.get_child("maps").map((element, number) => ({
    element,
    find: () => view.model.document.get_model_by_name(`${model.scene.plots}-${number}`),
    request: () => model.send_msg({ kind: "map", scene: model.scene.id, number }),
  }));
  const player = new Player((message) => model.send_msg(message), maps);
  const show = () => model.scene && player.setScene(model.scene);
  model.on("msg:custom", (message) => player.receive(message));
  model.on("scene", show);
  model.on("remove", () => player.remove());
  // Messages are lost until the page is connected, and the panes have no size until they are on it.
  const start = () => (player.element.isConnected ? show() : requestAnimationFrame(start));
  requestAnimationFrame(start);
  return player.element;
}
