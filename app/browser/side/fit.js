// The model on show: its name, what it found, its one plain setting, and Refit.
import { button, iconButton } from "../ui/buttons.js";
import { element, setText } from "../ui/dom.js";

export function fitCard(act, openSheet) {
  const name = element("strong");
  const [status, alert] = [element("p", { role: "status" }), element("p", { role: "alert" })];
  // Two lines until it is opened, or a long one would crowd out the filters.
  const words = element("p");
  const warning = element("details", { class: "warning" }, element("summary", { title: "Show all or less" }, words));
  const preview = element("img", { alt: "The fit so far" });
  const progress = element("progress", { "aria-label": "Progress" });
  const detail = element("input", { type: "range", step: 0.5 });
  detail.addEventListener("change", () => act({ do: "detail", value: detail.valueAsNumber }));
  const setting = element(
    "label",
    { class: "detail", title: "Lower is smoother, and higher is sharper." },
    "Detail",
    detail,
  );
  const refit = button("Refit", () => act({ do: "refit" }), { icon: "refresh-cw" });
  const cancel = button("Cancel", () => act({ do: "cancel" }));
  const options = iconButton("sliders-horizontal", "Model options", () => openSheet("Model"));
  const card = element(
    "section",
    { class: "card fit", "aria-label": "Fit" },
    element("div", { class: "fit-title" }, name, options),
    ...[status, warning, alert, preview],
    element("div", { class: "fit-buttons" }, setting, refit, cancel),
    progress,
  );

  function update(fit) {
    setText(name, fit.name);
    setText(status, fit.status);
    status.title = fit.status;
    setText(words, fit.warning);
    warning.hidden = !fit.warning;
    setText(alert, fit.error);
    Object.assign(alert, { hidden: !fit.error });
    Object.assign(preview, fit.preview ? { src: fit.preview, hidden: false } : { hidden: true });
    Object.assign(progress, { value: fit.fraction, hidden: !fit.running });
    setting.hidden = !fit.detail || fit.running;
    // Progress arrives many times a second, and must not move a handle that is being dragged.
    if (fit.detail && `${fit.detail}` !== detail.dataset.told) {
      [detail.min, detail.max, detail.value] = fit.detail;
      detail.dataset.told = fit.detail;
    }
    refit.disabled = !fit.canRefit;
    refit.classList.toggle("primary", fit.waits);
    cancel.hidden = !fit.running;
  }
  return { element: card, update };
}
