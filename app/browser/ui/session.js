// The page's link to its session on the server.

// Where the browser keeps its tab's secret, so that a reload can take over the tab's work.
export const TOKEN = `ratefield-tab ${location.pathname}`;

// BokehJS lists the models that the server has just sent among those that the server has yet to see. If the next
// message names one, as a click on a new button does, the whole model goes back, and the server logs "reference already
// known". So they are taken off that list as they arrive.
export function trustServerModels(doc) {
  if (!doc?._new_models || Object.hasOwn(doc, "apply_json_patch")) return;
  const apply = doc.apply_json_patch;
  doc.apply_json_patch = (...patch) => {
    const own = new Set(doc._new_models);
    apply.apply(doc, patch);
    for (const model of doc._new_models) if (!own.has(model)) doc._new_models.delete(model);
  };
}
