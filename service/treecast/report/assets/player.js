// Where the replay is, and its clock. Rounds in which nothing is sent are passed over.

const SLOWEST_STEP_MS = 600;
const PHASE_MS = 1300;

/** A long phase goes faster, so that it takes about as long as it is wide on the timeline. */
const durationOf = (step) =>
  Math.min(SLOWEST_STEP_MS, PHASE_MS / step.span.stepCount ** 0.6 / Math.max(1, spans.length / 12));

const player = {
  index: RESULT,
  progress: ARRIVAL,
  playing: false,
  written: null,
  scheduled: false,
  lastTick: 0,
  onStep() {},

  seek(index) {
    this.index = clamp(index, 0, RESULT);
    this.pause();
  },
  pause() {
    this.playing = false;
    this.progress = ARRIVAL;
    this.refresh();
  },
  toggle() {
    if (this.playing || !RESULT) return this.pause();
    if (this.index === RESULT) [this.index, this.progress] = [0, 0];
    this.playing = true;
    this.lastTick = performance.now();
    this.refresh();
  },

  /** The text changes at once, and the canvases at the next frame. */
  refresh() {
    const word = this.playing ? "Pause" : this.index === RESULT ? "Replay" : "Play";
    byId("play").classList.toggle("playing", this.playing);
    if (byId("play-word").textContent !== word) byId("play-word").textContent = word;
    if (this.written !== this.index) writeStep((this.written = this.index));
    if (!this.scheduled) requestAnimationFrame(() => this.tick());
    this.scheduled = true;
  },
  tick() {
    if (this.playing) this.advance();
    this.scheduled = false;
    map.draw(this.index, this.progress);
    if (RESULT) {
      timeline.draw(this.index);
      if (!byId("scrub").matches(":active")) byId("scrub").value = timeline.shareAt(this.index);
    }
    this.onStep();
    if (this.playing || this.written !== this.index) this.refresh();
  },
  advance() {
    const now = performance.now();
    let spare = Math.min(now - this.lastTick, 250) * Number(byId("speed").value);
    this.lastTick = now;
    for (; this.index < RESULT; this.index++, this.progress = 0) {
      const duration = durationOf(steps[this.index]);
      this.progress += spare / duration;
      if (this.progress < 1) return;
      spare = (this.progress - 1) * duration;
    }
    this.playing = false;
  },
};
