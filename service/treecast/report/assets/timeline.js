// The plot of messages per round by phase, which is also what the reader scrubs along.

const AXIS_WIDTH = 40;
const RESULT_WIDTH = 56;
const PLOT_TOP = 20;
const PLOT_FOOT = 17;

const spans = run.spans.map(([name, first, last]) => ({ ...phases.get(name), first, last }));
let spanIndex = 0;
for (const step of steps) {
  while (step.first > spans[spanIndex].last && spanIndex + 1 < spans.length) spanIndex++;
  step.span = spans[spanIndex];
  step.span.stepCount = (step.span.stepCount ?? 0) + 1;
}

const timeline = {
  canvas: byId("plot"),
  bars: document.createElement("canvas"),
  width: 0,
  height: 0,

  /** Rounds are evenly spaced within a phase. Unless to scale, its width is its length's root. */
  layOut() {
    this.width = this.canvas.clientWidth;
    this.height = this.canvas.clientHeight;
    const power = byId("to-scale").checked ? 1 : 0.5;
    const weights = spans.map((span) => (span.last - span.first + 1) ** power);
    const unit = (this.width - AXIS_WIDTH - RESULT_WIDTH) / weights.reduce((a, b) => a + b, 0);
    let left = AXIS_WIDTH;
    spans.forEach((span, index) => {
      Object.assign(span, { left, width: weights[index] * unit });
      left += span.width;
    });
    this.drawBars(freshContext(this.bars, this.width, this.height));
  },

  /** Where a step's bar starts and ends. */
  edges(index) {
    if (index === RESULT) return [this.width - RESULT_WIDTH, this.width];
    const { span, first, last } = steps[index];
    const perRound = span.width / (span.last - span.first + 1);
    return [first, last + 1].map((round) => span.left + (round - span.first) * perRound);
  },

  /** As a share of the slider, which starts where the axis ends. */
  shareAt(index) {
    const [left, right] = this.edges(index);
    return ((left + right) / 2 - AXIS_WIDTH) / (this.width - AXIS_WIDTH);
  },
  stepAt(share) {
    const x = AXIS_WIDTH + share * (this.width - AXIS_WIDTH);
    const gaps = range(RESULT + 1).map((index) => {
      const [left, right] = this.edges(index);
      return Math.max(left - x, x - right);
    });
    return gaps.indexOf(Math.min(...gaps));
  },

  drawBars(context) {
    const base = this.height - PLOT_FOOT;
    const peak = Math.max(10, ...steps.map((step) => step.peak));
    const heightOf = (count) => ((base - PLOT_TOP - 4) * Math.log(2 * count)) / Math.log(2 * peak);
    const write = (text, x, y, colour, align = "left") => {
      Object.assign(context, { fillStyle: colour, textAlign: align });
      context.fillText(text, x, y);
    };
    context.font = `11px ${theme.font}`;
    context.textBaseline = "middle";
    for (let count = 1; count <= peak; count *= 10) {
      const y = Math.round(base - heightOf(count));
      write(count < 1000 ? count : `${count / 1000}k`, AXIS_WIDTH - 8, y, theme.muted, "right");
      context.fillStyle = theme.rule;
      context.fillRect(AXIS_WIDTH, y, this.width - AXIS_WIDTH - RESULT_WIDTH, 1);
    }

    write("round", 0, base + 11, theme.muted);
    const result = { name: "result", colour: theme.tree, left: this.width - RESULT_WIDTH };
    let writtenTo = 0;
    for (const span of [...spans, { ...result, width: RESULT_WIDTH }]) {
      const width = Math.max(span.width - 1, 0.5);
      context.fillStyle = span.colour;
      context.fillRect(span.left, PLOT_TOP - 3, width, 3);
      context.globalAlpha = 0.08;
      context.fillRect(span.left, PLOT_TOP, width, base - PLOT_TOP);
      context.globalAlpha = 1;
      if (context.measureText(span.name).width < span.width - 2)
        write(span.name, span.left, 8, theme.ink);
      if (span.first && span.left > writtenTo) {
        write(figure(span.first), span.left, base + 11, theme.muted);
        writtenTo = span.left + context.measureText(figure(span.first)).width + 8;
      }
    }
    if (result.left > writtenTo)
      write(figure(run.totals.rounds), result.left, base + 11, theme.muted);

    steps.forEach((step, index) => {
      const [left, right] = this.edges(index);
      const width = right - left > 3 ? right - left - 1 : Math.max(right - left + 0.3, 0.8);
      context.fillStyle = step.span.colour;
      context.fillRect(left, base, width, -heightOf(step.peak));
    });
  },

  draw(index) {
    const context = freshContext(this.canvas, this.width, this.height);
    const [left, right] = this.edges(index);
    const [x, base] = [(left + right) / 2, this.height - PLOT_FOOT];
    context.drawImage(this.bars, 0, 0, this.width, this.height);
    context.globalAlpha = 0.5;
    context.fillStyle = theme.paper;
    context.fillRect(right, PLOT_TOP, this.width - right, base - PLOT_TOP);
    context.globalAlpha = 1;
    context.fillStyle = theme.ink;
    context.fillRect(x - 0.75, PLOT_TOP, 1.5, base - PLOT_TOP);
    context.beginPath();
    context.arc(x, PLOT_TOP - 1.5, 4.5, 0, 2 * Math.PI);
    context.fill();
  },
};
