// Puts a plot with values and zoom in the place of each picture that comes with its data.
(() => {
  "use strict";
  const FONT = "12px system-ui, sans-serif";
  const INK = "#1d2329";
  const FAINT = "#5b6570";
  const DASHES = { theory: [8, 4], published: [2, 5] };
  const GLYPHS = { ecn: "◇", loss: "▼", timeout: "✕" };
  const OUTLINES = { ecn: "m0 -3l3 3l-3 3l-3 -3z", loss: "m-3 -4h6l-3 6z", timeout: "m-4 -4l8 8m0 -8l-8 8" };
  const plots = [];

  const number = (value, digits) => (value == null ? "" : String(Number(value.toPrecision(digits))));

  function text(className, content) {
    return Object.assign(document.createElement("div"), { className, textContent: content });
  }

  // uPlot keeps one value for each x, and a window may fall in no time.
  function rising(xs, step) {
    let last = -Infinity;
    return xs.map((x) => (last = Math.max(x, last + step)));
  }

  // Lines have their samples at different places, so each shows its own nearest one.
  function nearest(plot, line, index, x) {
    if (line === 0 || index == null) return index;
    const [xs, ys] = [plot.data[0], plot.data[line]];
    let [left, right] = [index, index];
    while (left >= 0 && ys[left] == null) left--;
    while (right < ys.length && ys[right] == null) right++;
    if (left >= 0 && right < ys.length) return x - xs[left] <= xs[right] - x ? left : right;
    // A flow that has not begun, or has ended, has no value.
    const end = left >= 0 ? left : right;
    return Math.abs(plot.valToPos(xs[end], "x") - plot.valToPos(x, "x")) < 8 ? end : null;
  }

  function drawLandmarks(plot, landmarks) {
    const { ctx, bbox } = plot;
    const pixel = uPlot.pxRatio;
    ctx.save();
    Object.assign(ctx, { strokeStyle: FAINT, fillStyle: FAINT, lineWidth: pixel, textAlign: "left", textBaseline: "bottom" });
    ctx.font = `${11 * pixel}px system-ui, sans-serif`;
    ctx.setLineDash([]);
    for (const [at, name] of landmarks) {
      if (at < plot.scales.x.min || at > plot.scales.x.max) continue;
      const x = plot.valToPos(at, "x", true);
      ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
      ctx.fillText(name, x + 3 * pixel, bbox.top);
    }
    ctx.restore();
  }

  function drawLevels(plot, { levels, landmarks }) {
    const { ctx, bbox } = plot;
    const pixel = uPlot.pxRatio;
    ctx.save();
    Object.assign(ctx, { lineWidth: pixel, fillStyle: INK, textAlign: "right", textBaseline: "bottom", font: `${11 * pixel}px system-ui, sans-serif` });
    let right = bbox.left + bbox.width;
    for (const [level, name] of levels) {
      const isAbove = level > plot.scales.y.max;
      const [y, label] = isAbove ? [bbox.top, `↑ ${name}`] : [plot.valToPos(level, "y", true), name];
      ctx.setLineDash([5 * pixel, 3 * pixel]);
      Object.assign(ctx, { strokeStyle: INK, lineWidth: pixel });
      if (!isAbove) ctx.stroke(new Path2D(`M${bbox.left} ${y}h${bbox.width}`));
      // A white edge keeps the name legible over a trace.
      ctx.setLineDash([]);
      Object.assign(ctx, { strokeStyle: "#fff", lineWidth: 3 * pixel });
      // The landmarks' names have the strip above the plot.
      const baseline = landmarks.length && y - bbox.top < 12 * pixel ? y + 14 * pixel : y - pixel;
      ctx.strokeText(label, right, baseline);
      ctx.fillText(label, right, baseline);
      right -= ctx.measureText(label).width + 12 * pixel;
    }
    ctx.restore();
  }

  function drawMarks(plot) {
    const { ctx } = plot;
    for (const { marks, colour } of plot.series.filter((line) => line.show && line.marks)) {
      for (const [sign, x, y] of marks.filter(([, x]) => x >= plot.scales.x.min && x <= plot.scales.x.max)) {
        ctx.save();
        ctx.translate(plot.valToPos(x, "x", true), plot.valToPos(y, "y", true));
        ctx.scale(uPlot.pxRatio, uPlot.pxRatio);
        ctx.setLineDash([]);
        Object.assign(ctx, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.4 });
        ctx[sign === "loss" ? "fill" : "stroke"](new Path2D(`M0 0${OUTLINES[sign]}`));
        ctx.restore();
      }
    }
  }

  // Plots that stand together over the same axis zoom together.
  function follow(leader) {
    const { min, max } = leader.plot.scales.x;
    const isWhole = min <= leader.x.low && max >= leader.x.high;
    Object.assign(leader.figure.dataset, { from: min, to: max });
    for (const { plot, figure, x } of plots) {
      const isAlike = figure.parentNode === leader.figure.parentNode && x.label === leader.x.label && x.low === leader.x.low;
      const wanted = isWhole ? { min: x.low, max: x.high } : { min, max };
      const differs = plot.scales.x.min !== wanted.min || plot.scales.x.max !== wanted.max;
      if (plot !== leader.plot && isAlike && differs) plot.setScale("x", wanted);
    }
  }

  // Plots line up with each other unless a tick is long, as a window that runs away makes it.
  const widthOfTicks = (_, ticks) => Math.max(52, ...(ticks ?? []).map((tick) => 12 + 8 * tick.length));

  function columns({ x, lines }) {
    const [tables, series, bands] = [[[[x.low, x.high]]], [{ label: x.label, value: (_, at) => number(at, 6) }], []];
    for (const line of lines) {
      const common = { points: { show: line.x.length === 1 }, value: (_, value) => number(value, 5) };
      const width = line.x.length > 300 ? 1 : 1.5;
      series.push({ ...common, label: line.label, stroke: line.colour, width, dash: DASHES[line.source], marks: line.marks, colour: line.colour });
      const table = [rising(line.x, 1e-12 * (x.high - x.low)), line.y];
      if (line.low) {
        table.push(line.high, line.low);
        bands.push({ series: [series.length, series.length + 1], fill: line.colour + "38" });
        for (const label of ["greatest", "least"]) series.push({ ...common, label, stroke: line.colour + "38", width: 0.5 });
      }
      tables.push(table);
    }
    return { data: uPlot.join(tables), series, bands };
  }

  function enliven(figure, chart) {
    const { x, y } = chart;
    const { data, series, bands } = columns(chart);
    const size = () => {
      const width = figure.clientWidth || 640;
      return { width, height: Math.max(200, Math.round(0.44 * width)) };
    };
    const rule = { stroke: "#dde2e6", width: 1 };
    const axis = { stroke: FAINT, font: FONT, grid: rule, ticks: { ...rule, size: 4 }, values: (_, ticks) => ticks.map((tick) => number(tick, 8)) };
    const range = (_, least, most) => {
      const low = y.min ?? least ?? 0;
      most = Math.max(most, ...chart.levels.map(([level]) => level).filter((level) => level <= chart.reach * most));
      return [low, y.max ?? (most > low ? most + 0.04 * (most - low) : low + 1)];
    };
    // The legend's row for x is hidden, and the axis' label gives the place that is pointed at.
    const xLabel = text("x-label", x.label);
    const showPlace = (plot) => {
      const place = number(plot.data[0][plot.cursor.idx], 6);
      xLabel.textContent = place ? `${x.label}: ${place}` : x.label;
    };
    const entry = { figure, x };
    entry.plot = new uPlot(
      {
        ...size(),
        title: chart.title,
        series,
        bands,
        padding: [16, 16, 0, 18],
        scales: { x: { time: false }, y: { range } },
        axes: [{ ...axis, size: 26, space: 70 }, { ...axis, size: widthOfTicks }],
        cursor: { dataIdx: nearest, y: false, drag: { dist: 4 } },
        hooks: {
          draw: [(plot) => drawLandmarks(plot, chart.landmarks), (plot) => drawLevels(plot, chart), drawMarks],
          setCursor: [showPlace],
          setScale: [(_, key) => key === "x" && follow(entry)],
        },
      },
      data,
    );
    const { root } = entry.plot;
    root.querySelector(".u-wrap").append(text("y-label", y.label));
    root.querySelector(".u-legend").before(xLabel);
    root.append(text("signs", chart.signs.map(([sign, name]) => `${GLYPHS[sign]} ${name}`).join("    ")));
    figure.prepend(root);
    figure.classList.add("live");
    new ResizeObserver(() => entry.plot.width !== size().width && entry.plot.setSize(size())).observe(figure);
    plots.push(entry);
  }

  for (const data of document.querySelectorAll("figure > script")) enliven(data.parentNode, JSON.parse(data.textContent));
  const hint = "Point at a line for its values. Drag across a plot to zoom, and double-click to go back. Click a name to hide its line.";
  plots[0]?.figure.parentNode.before(text("hint", hint));
})();
