// Joins the player to Panel.
import { FlatMap } from "../map/map.js";
import { setText } from "../ui/dom.js";
import { TOKEN, trustServerModels } from "../ui/session.js";
import { Player } from "./player.js";

export function render({ model, view }) {
  trustServerModels(view.model.document);
  let requested = false;
  function make(camera) {
    const plot = view.model.document.get_model_by_name(model.setup.plot);
    if (!plot && !requested) model.send_msg({ kind: "map" });
    requested = true;
    return plot && new FlatMap(plot, camera);
  }
  // In a notebook, the address and the tab belong to the notebook.
  const ownPage = !window.Jupyter && !document.querySelector("#jupyter-config-data");
  const address = ownPage ? location.hash.slice(1) : "";
  const setup = { ...model.setup, view: address || model.setup.view, address: ownPage, acts: true };
  const tell = (name, detail) => window.dispatchEvent(new CustomEvent(`ratefield-${name}`, { detail }));
  function send(message) {
    if (message.kind === "shown") tell("shown");
    model.send_msg(message);
  }
  const player = new Player(send, { element: model.get_child("map"), make }, setup);
  // The page's frame holds the search, and keeps its answers clear of the timeline.
  const tellFrame = (name, detail) =>
    player.element.dispatchEvent(new CustomEvent(`ratefield-${name}`, { detail, bubbles: true, composed: true }));
  new ResizeObserver(() => {
    tellFrame("transport", player.scene?.panes.length ? player.transport.element.offsetHeight : 0);
  }).observe(player.transport.element);
  // For the start page, which covers this place until there is a picture.
  new ResizeObserver(
    () => player.element.clientHeight && tell("place", player.element.getBoundingClientRect()),
  ).observe(player.element);
  const earlier = ownPage && sessionStorage.getItem(TOKEN);
  let waiting = true;
  function show(text) {
    const scene = !waiting && text && JSON.parse(text);
    if (scene && scene.id !== player.scene?.id) player.setScene(scene);
  }
  function begin(scene) {
    waiting = false;
    sessionStorage.setItem(TOKEN, model.setup.token);
    show(scene);
  }
  model.on("msg:custom", (message) => {
    if (message.kind === "resumed") begin(message.scene || model.scene);
    else player.receive(message);
  });
  const showNotice = () => setText(player.notice, model.notice);
  model.on("scene", () => show(model.scene));
  model.on("notice", showNotice);
  model.on("tool", () => player.setTool(model.tool));
  model.on("remove", () => player.remove());
  // An address that is pasted over this one does not load the page again.
  if (ownPage) window.addEventListener("hashchange", () => location.reload());
  // Messages are lost until the page is connected, and the panes have no size until they are on it.
  function start() {
    if (!player.element.isConnected) {
      requestAnimationFrame(start);
      return;
    }
    tellFrame("search", player.search.element);
    showNotice();
    if (earlier || address) model.send_msg({ kind: "resume", token: earlier || "", address });
    else begin(model.scene);
  }
  requestAnimationFrame(start);
  return player.element;
}
