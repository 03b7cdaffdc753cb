// Joins the player to Panel.
import { FlatMap } from "../map/map.js";
import { TOKEN, trustServerModels } from "../ui/session.js";
import { Player } from "./player.js";

export function render({ model, view }) {
  trustServerModels(view.model.document);
  const maps = model.get_child("maps").map((element, number) => {
    let requested = false;
    function make(camera) {
      const plot = view.model.document.get_model_by_name(`${model.setup.plots}-${number}`);
      if (!plot && !requested) model.send_msg({ kind: "map", number });
      requested = true;
      return plot && new FlatMap(plot, camera);
    }
    return { element, make };
  });
  // In a notebook, the address and the tab belong to the notebook.
  const ownPage = !window.Jupyter && !document.querySelector("#jupyter-config-data");
  const setup = { ...model.setup, view: (ownPage && location.hash.slice(1)) || model.setup.view, address: ownPage };
  const tell = (name, detail) => window.dispatchEvent(new CustomEvent(`ratefield-${name}`, { detail }));
  function send(message) {
    if (message.kind === "shown") tell("shown");
    model.send_msg(message);
  }
  const player = new Player(send, maps, setup);
  // For the start page, which covers this place until there is a picture.
  new ResizeObserver(
    () => player.element.clientHeight && tell("place", player.element.getBoundingClientRect()),
  ).observe(player.element);
  const earlier = ownPage && sessionStorage.getItem(TOKEN);
  let waiting = true;
  const show = (scene) => !waiting && scene && scene.id !== player.scene?.id && player.setScene(scene);
  function begin(scene) {
    waiting = false;
    sessionStorage.setItem(TOKEN, model.setup.token);
    show(scene);
  }
  model.on("msg:custom", (message) =>
    message.kind === "resumed" ? begin(message.scene ?? model.scene) : player.receive(message),
  );
  model.on("scene", () => show(model.scene));
  model.on("tool", () => player.setTool(model.tool));
  model.on("remove", () => player.remove());
  // Messages are lost until the page is connected, and the panes have no size until they are on it.
  function start() {
    if (!player.element.isConnected) requestAnimationFrame(start);
    else if (earlier) model.send_msg({ kind: "resume", token: earlier });
    else begin(model.scene);
  }
  requestAnimationFrame(start);
  return player.element;
}
