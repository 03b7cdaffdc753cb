// The menu that chooses a period, and what to set it against.
import { button, icon, labelled, menuForm, menuItem, withMenu } from "../ui/buttons.js";
import { element, setText } from "../ui/dom.js";

const DAY_MILLISECONDS = 86_400_000;

export function periodMenu(act) {
  let periods;
  const opener = button("Period", null, { icon: "calendar" });
  opener.append(icon("chevron-down"));
  const choose = (period) => act({ do: "period", period });

  function typedEnds(close) {
    const { dated, chosen, record } = periods;
    const [start, end] = chosen ?? record;
    // People name a period by its last day, and not by the midnight after it.
    const written = dated ? [Math.floor(start), Math.ceil(end) - 1].map(isoDate) : [start, end];
    const limits = dated
      ? { min: isoDate(Math.floor(record[0])), max: isoDate(Math.ceil(record[1]) - 1) }
      : { step: "any" };
    const fields = written.map((value) =>
      element("input", { type: dated ? "date" : "number", value, required: "", ...limits }),
    );
    const read = (field, last) => (dated ? field.valueAsNumber / DAY_MILLISECONDS + last : field.valueAsNumber);
    return menuForm(
      close,
      "Apply",
      () => choose(fields.map(read)),
      labelled("From", fields[0]),
      labelled("To", fields[1]),
    );
  }

  function items(close) {
    const { presets, chosen, against, others } = periods;
    const preset = ([name, ...span]) =>
      menuItem(name, close, () => choose(span), { "aria-pressed": `${`${span}` === `${chosen}`}` });
    const other = ([key, words, possible]) =>
      menuItem(`Against ${words}`, close, () => act({ do: "against", against: key === against ? null : key }), {
        "aria-pressed": `${key === against}`,
        disabled: !possible && "",
      });
    const hint = chosen ? [] : [element("small", {}, "Choose a period first, to compare it")];
    return [...presets.map(preset), element("hr"), ...hint, ...others.map(other), element("hr"), typedEnds(close)];
  }

  const holder = withMenu(opener, items);
  function update(latest) {
    periods = latest;
    holder.hidden = !periods;
    const preset = periods?.presets.find(([, ...span]) => `${span}` === `${periods.chosen}`);
    setText(opener.querySelector("span"), preset?.[0] ?? "Period");
    opener.ariaLabel = preset ? `Period: ${preset[0]}` : "Period";
  }
  return { element: holder, update };
}

function isoDate(days) {
  return new Date(days * DAY_MILLISECONDS).toISOString().split("T")[0];
}
