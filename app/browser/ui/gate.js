// Says why the server has no room for this tab, and asks again until it has.
import { element } from "./dom.js";
import { TOKEN, trustServerModels } from "./session.js";

// A judgement: well within the time for which a reloaded tab's work is kept.
const ASK_MILLISECONDS = 2000;

export function render({ model, view }) {
  trustServerModels(view.model.document);
  const reason = element("p", { role: "alert" });
  const notice = element(
    "div",
    { class: "gate", hidden: "" },
    element("h1", {}, "ratefield cannot open this tab yet"),
    reason,
    element("p", {}, "This page will open by itself when there is room."),
  );
  model.on("reason", () => {
    reason.textContent = model.reason;
    notice.hidden = false;
  });
  const ask = () => model.send_msg({ token: sessionStorage.getItem(TOKEN) ?? "" });
  const timer = setInterval(() => notice.isConnected && ask(), ASK_MILLISECONDS);
  model.on("remove", () => clearInterval(timer));
  const start = () => (notice.isConnected ? ask() : requestAnimationFrame(start));
  requestAnimationFrame(start);
  return notice;
}
