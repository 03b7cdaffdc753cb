// Frames held in the browser: a bounded run just ahead of the clock, refilled a few requests at a time.

// Frames asked for ahead of the clock. A judgement: more ride out a slow server, but are wasted by a seek or a zoom.
const AHEAD = 24;
// Frames held at once: those ahead, and a few more. A judgement against the browser's memory.
const KEPT = 36;
// Frames that are asked for and have not come. A judgement: enough to hide the round trip, and few for a seek to wait
// behind.
const IN_FLIGHT = 8;
// While playing, frames are asked for and sent this many at a time, since a message costs as much as half a frame.
const BATCH = 4;

// The index that stands for the whole period.
export const ALL_TIME = -1;

export class FrameBuffer {
  constructor(send, arrived) {
    Object.assign(this, { send, arrived, epoch: 0, frames: new Map(), asked: new Set(), count: 0 });
  }

  // Forget everything, because the scene or the detail has changed. Late answers are then ignored.
  // Playing goes round from the `first` frame up to the `end`.
  restart([first, end], detail) {
    Object.assign(this, { first, count: end - first, detail, epoch: this.epoch + 1 });
    this.frames.clear();
    this.asked.clear();
  }

  get(index) {
    return this.frames.get(index);
  }

  // From outside the loop, playing goes to its start.
  after(index, steps) {
    const place = index - this.first;
    return this.first + ((place < 0 || place >= this.count ? steps - 1 : place + steps) % this.count);
  }

  want(index, playing) {
    // While still, one frame at a time keeps the server free to answer a scrub or a zoom at once.
    const room = playing ? IN_FLIGHT : this.frames.has(index) ? 1 : 2;
    const ahead = index === ALL_TIME ? 1 : Math.min(AHEAD, this.count + 1);
    const indices = [];
    for (let step = 0; step < ahead && this.asked.size + indices.length < room; step++) {
      const next = step ? this.after(index, step) : index;
      if (this.frames.has(next) || this.asked.has(next) || indices.includes(next)) continue;
      if (step > 0 && !playing && !this.frames.has(index)) break;
      indices.push(next);
    }
    const isUrgent = indices.includes(index) || indices.includes(this.after(index, 1));
    if (indices.length && (!playing || isUrgent || indices.length >= BATCH)) {
      indices.length = Math.min(indices.length, playing && !indices.includes(index) ? BATCH : 1);
      for (const next of indices) this.asked.add(next);
      this.send({ kind: "frames", epoch: this.epoch, indices, detail: this.detail, backdrop: !playing });
    }
    const distance = (held) => (((held - index + 4) % this.count) + this.count) % this.count;
    const farthestFirst = [...this.frames.keys()].sort((a, b) => distance(b) - distance(a));
    for (const held of farthestFirst.slice(0, Math.max(this.frames.size - KEPT, 0))) this.frames.delete(held);
  }

  // For when the index is not known: the frame that holds a time.
  wantTime(time) {
    this.send({ kind: "frames", epoch: this.epoch, time, detail: this.detail, backdrop: true });
  }

  async receive({ frames, ...request }) {
    for (const frame of frames) await this.take({ ...request, ...frame });
  }

  async take(frame) {
    if (frame.epoch === this.epoch) await unpackFrame(frame);
    if (frame.epoch !== this.epoch) return;
    this.asked.delete(frame.index);
    this.frames.set(frame.index, frame);
    this.arrived(frame);
  }
}

export async function unpackTile(tile) {
  const stream = new Response(tile.levels).body.pipeThrough(new DecompressionStream("deflate"));
  tile.levels = new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackFrame(frame) {
  for (const tile of frame.panes.flatMap((pane) => [...pane.tiles, ...pane.ink])) await unpackTile(tile);
  for (const layer of frame.events) {
    const both = new Float64Array(layer.cellsAndCounts);
    Object.assign(layer, { cells: both.subarray(0, both.length / 2), counts: both.subarray(both.length / 2) });
  }
}
