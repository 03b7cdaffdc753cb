// A place to drop files, as a Panel component.
import { dropZone } from "./upload.js";

export function render({ model }) {
  const zone = dropZone(model.prompt, model.hint, (message) => model.send_msg(message));
  model.on("msg:custom", zone.receive);
  return zone.element;
}
