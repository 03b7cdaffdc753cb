// Sends dropped files in chunks, each after the receipt for the last.
import { element, setText } from "./dom.js";

// A judgement: few round trips, and well under Bokeh's limit on the size of a message.
const CHUNK_BYTES = 4 * 2 ** 20;

export function dropZone(prompt, usualHint, send) {
  const input = element("input", { type: "file", multiple: "", "aria-label": prompt });
  const hint = element("small", { role: "status" }, usualHint);
  const zone = element("label", { class: "drop" }, element("span", {}, prompt), hint, input);
  let receipt;

  async function deliver(message) {
    const answer = await new Promise((resolve) => {
      receipt = resolve;
      send(message);
    });
    if (answer.error) throw new Error(answer.error);
  }

  async function upload(files) {
    if (!files.length || input.disabled) return;
    const total = files.reduce((sum, file) => sum + file.size, 0);
    let sent = 0;
    input.disabled = true;
    zone.classList.remove("failed");
    try {
      await deliver({ files: files.map((file) => [file.name, file.size]) });
      for (const [number, file] of files.entries()) {
        for (let start = 0; start < file.size; start += CHUNK_BYTES) {
          const chunk = await file.slice(start, start + CHUNK_BYTES).arrayBuffer();
          await deliver({ file: number, chunk });
          sent += chunk.byteLength;
          setText(hint, `Uploading: ${Math.round((100 * sent) / total)}%`);
        }
      }
      setText(hint, usualHint);
    } catch (error) {
      zone.classList.add("failed");
      setText(hint, error.message);
    }
    Object.assign(input, { disabled: false, value: "" });
  }

  // A zone inside a wider one, such as the whole page, takes the drop for itself.
  function accept(target) {
    for (const name of ["dragover", "dragleave", "drop"]) {
      target.addEventListener(name, (event) => {
        if (!event.dataTransfer?.types.includes("Files")) return;
        event.preventDefault();
        event.stopPropagation();
        target.classList.toggle("over", name === "dragover");
        if (name === "drop") upload([...event.dataTransfer.files]);
      });
    }
  }

  input.addEventListener("change", () => upload([...input.files]));
  accept(zone);
  return { element: zone, accept, choose: () => input.click(), receive: (message) => receipt?.(message) };
}
