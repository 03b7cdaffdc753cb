// Finding a place by name. The server searches its own list, so nothing leaves the machine.
import { icon } from "../ui/buttons.js";
import { debounce, element } from "../ui/dom.js";

export class PlaceSearch {
  constructor(send, chosen) {
    Object.assign(this, { chosen, places: [], current: 0 });
    this.input = element("input", {
      type: "search",
      role: "combobox",
      placeholder: "Find a place",
      "aria-label": "Find a place",
      "aria-controls": "places",
      "aria-expanded": "false",
      oninput: debounce(() => send({ kind: "search", text: this.input.value }), 120),
      onkeydown: (event) => this.press(event),
      onblur: () => this.open(false),
    });
    this.list = element("ul", { id: "places", role: "listbox", "aria-label": "Places", hidden: "" });
    this.element = element("div", { class: "search" }, icon("search"), this.input, this.list);
  }

  receive({ text, places }) {
    if (text !== this.input.value) return;
    Object.assign(this, { places, text, current: 0 });
    this.open(Boolean(text.trim()));
    if (this.entered) this.choose(0);
  }

  press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    // Enter may come before the answer does.
    this.entered = event.key === "Enter";
    if (this.entered && this.text === this.input.value) this.choose(this.current);
    else if (event.key === "Escape") this.open(false);
    else if (step && this.places.length) {
      event.preventDefault();
      this.current = (this.current + step + this.places.length) % this.places.length;
      this.open(true);
    }
  }

  choose(number) {
    this.entered = false;
    if (!this.places[number]) return;
    this.open(false);
    this.chosen(this.places[number]);
  }

  open(open) {
    const option = ({ name, country }, number) => {
      const state = { id: `place-${number}`, role: "option", "aria-selected": `${number === this.current}` };
      return element(
        "li",
        { ...state, onpointerdown: () => this.choose(number) },
        country ? `${name}, ${country}` : name,
      );
    };
    const none = [element("li", {}, "No town or country has that name.")];
    this.list.replaceChildren(...(this.places.length ? this.places.map(option) : none));
    this.list.hidden = !open;
    this.input.setAttribute("aria-expanded", open);
    this.input.setAttribute("aria-activedescendant", open ? `place-${this.current}` : "");
  }
}
