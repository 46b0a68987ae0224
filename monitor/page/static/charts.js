// Draws the charts of a network and of a vertex. A note is the only text of a user in them, and it is set as text.
const charts = (() => {
  "use strict";
  // For each channel: its title, and the column of the timeline that has its total.
  const CHANNELS = { formation: ["New edges", "formed"], dissolution: ["Edges lost", "dissolved"], volume: ["Volume", "weight"] };
  // For each least step in seconds: the label, and what is added when the year, month or day changes.
  const TIME_TICKS = [
    [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
    [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  ];
  const { zone, season, window: length } = document.body.dataset;
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  const hasValues = (values) => values.some((value) => value !== null);
  let plots = [];

  // Returns each window's value one season earlier. Daylight saving and months may shift that window a little.
  function seasonEarlier(start, values) {
    const slack = Math.min(Math.max(length / 10, length > 3600 ? 3600 : 0), length / 2) + (length > 2e6 ? 86400 : 0);
    let k = 0;
    return start.map((time) => {
      while (start[k] < time - season - slack) k += 1;
      return Number(season) && start[k] <= time - season + slack ? values[k] : null;
    });
  }

  function draw(parent, { title, meaning, start, lines, band, isLast, top, marks, notes, onZoom }) {
    const holder = parent.appendChild(Object.assign(document.createElement("div"), { className: "chart" }));
    const heading = holder.appendChild(document.createElement("h3"));
    heading.append(title, Object.assign(document.createElement("span"), { textContent: meaning || "" }));
    const readout = heading.appendChild(document.createElement("output"));
    const axis = { stroke: () => colour("faint"), grid: { stroke: () => colour("rule"), width: 1 }, ticks: { show: false } };
    const all = [...(band || []).map((values) => ({ values, width: 0 })), ...lines];
    const tell = (k) => lines.filter((line) => line.values[k] !== null).reverse()
      .map((line) => `${line.name} ${compact.format((line.exact || line.values)[k])}`).join(", ");
    const options = {
      width: holder.clientWidth,
      height: isLast ? 135 : 100,
      padding: [14, 18, isLast ? 0 : 8, 0],
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), zone),
      legend: { show: false },
      cursor: { y: false, points: { show: false }, sync: { key: "time" }, drag: { setScale: !onZoom } },
      scales: { x: { time: true }, y: { range: (_, low, high) => [0, Math.max(high || 1, top || 0)] } },
      axes: [
        { ...axis, space: 70, size: isLast ? 44 : 0, values: isLast ? TIME_TICKS : (_, ticks) => ticks.map(() => "") },
        { ...axis, size: 52, space: 24, values: (_, ticks) => ticks.map((tick) => compact.format(tick)) },
      ],
      series: [{}, ...all.map(({ stroke, dash, width = 1.25 }) => ({
        stroke: stroke && (() => colour(stroke)), dash, width, points: { show: width > 1 && start.length < 60, size: 4 },
      }))],
      bands: band ? [{ series: [2, 1], fill: () => colour("warm") }] : [],
      hooks: {
        draw: [...(marks ? [marks] : []), (plot) => drawNotes(plot, notes)],
        setCursor: [({ cursor: { idx } }) => {
          const noted = notes.filter(([time]) => start[idx] <= time && time < (start[idx + 1] ?? Infinity)).map(([, text]) => ` ⚑ ${text}`);
          readout.textContent = idx == null ? "" : `${common.when(start[idx])}: ${tell(idx) || "not judged"}${noted.join("")}`;
        }],
        setSelect: !onZoom ? [] : [(plot) => {
          const { left, width } = plot.select;
          plot.setSelect({ width: 0, height: 0 }, false);
          if (width > 5) onZoom([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
        }],
      },
    };
    const plot = new uPlot(options, [start, ...all.map((line) => line.values)], holder);
    selectByTouch(plot);
    plots.filter((each) => !each.root.isConnected).forEach((each) => each.destroy());
    plots = [...plots.filter((each) => each.root.isConnected), plot];
    return plot;
  }

  // uPlot knows only the mouse. A finger that moves sideways selects a range, and one that moves up or down scrolls.
  function selectByTouch(plot) {
    let from = null;
    const place = (event) => Math.min(Math.max(event.clientX - plot.over.getBoundingClientRect().left, 0), plot.over.clientWidth);
    const range = (event) => ({ left: Math.min(from, place(event)), width: Math.abs(place(event) - from), top: 0, height: plot.over.clientHeight });
    const on = (type, act) => plot.over.addEventListener(type, (event) => event.pointerType === "touch" && act(event));
    const clear = () => plot.setSelect({ width: 0, height: 0 }, false);
    on("pointerdown", (event) => { from = place(event); });
    on("pointermove", (event) => plot.setSelect(range(event), false));
    on("pointercancel", clear);
    on("pointerup", (event) => {
      const { left, width } = range(event);
      plot.setSelect(range(event));
      if (width > 5 && plot.cursor.drag.setScale) plot.setScale("x", { min: plot.posToVal(left, "x"), max: plot.posToVal(left + width, "x") });
      clear();
    });
  }

  // Draws a flag at the time of each note. One that is newer than the last window stands at the right edge.
  function drawNotes(plot, notes) {
    const { ctx, bbox } = plot;
    ctx.save();
    Object.assign(ctx, { fillStyle: colour("faint"), font: `${11 * devicePixelRatio}px sans-serif`, textAlign: "left", textBaseline: "top" });
    for (const time of notes.map(([each]) => Math.min(each, plot.data[0].at(-1)))) {
      if (time < plot.scales.x.min || time > plot.scales.x.max) continue;
      ctx.fillRect(plot.valToPos(time, "x", true), bbox.top, devicePixelRatio, bbox.height);
      ctx.fillText("⚑", plot.valToPos(time, "x", true), bbox.top);
    }
    ctx.restore();
  }

  const seenAndExpected = (channel, start, seen, expected) => [
    { name: "a season earlier", values: seasonEarlier(start, seen), stroke: "gap", width: 1 },
    { name: "expected", values: expected, stroke: "ink", dash: [4, 3], width: 0.8 },
    { name: "seen", values: seen, stroke: channel, width: 1.5 },
  ];

  // Shades warm-up, gaps and the chosen incident, and marks the incidents of a channel and the changes of baseline.
  function drawMarks(plot, data, channel, chosen) {
    const { ctx, bbox } = plot;
    const x = (time) => plot.valToPos(time, "x", true);
    const shade = (from, to, fill) => {
      ctx.fillStyle = fill;
      ctx.fillRect(x(from), bbox.top, Math.max(x(to) - x(from), devicePixelRatio), bbox.height);
    };
    const [fills, ink, alarm] = [{ warming_up: colour("warm"), no_data: colour("gap") }, colour("ink"), colour("alarm")];
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width, bbox.top + bbox.height);
    ctx.clip();
    Object.assign(ctx, { font: `${11 * devicePixelRatio}px sans-serif`, textAlign: "center", textBaseline: "bottom" });
    let first = 0;
    data.state.forEach((state, k) => {
      if (state !== data.state[k + 1]) {
        if (fills[state]) shade(data.start[first], data.end[k], fills[state]);
        first = k + 1;
      }
      if (data.baseline_change[k] && channel === "edges") {
        ctx.fillStyle = ink;
        ctx.fillText(data.baseline_change[k] === 2 ? "◆" : "◇", x(data.start[k]), bbox.top);
      }
    });
    for (const [start, end, id, channels] of data.incidents) {
      if (id === chosen) shade(start, end, `${alarm}55`);
      ctx.fillStyle = alarm;
      if (channel === "score" || channels.includes(channel)) ctx.fillText("▼", x(start), bbox.top);
    }
    if (channel === "score") {
      ctx.fillStyle = alarm;
      ctx.fillRect(bbox.left, plot.valToPos(data.threshold, "y", true), bbox.width, devicePixelRatio);
    }
    ctx.restore();
  }

  function ofNetwork(parent, data, chosen, onZoom) {
    const ceiling = 4 * data.threshold; // one huge score must not flatten the rest
    const scores = Object.entries(CHANNELS).map(([channel, [name]]) => ({
      name: name.toLowerCase(), stroke: channel, exact: data[channel],
      values: data[channel].map((value) => (value === null ? null : Math.min(value, ceiling))),
    }));
    const totals = Object.entries(CHANNELS).filter(([, [, column]]) => hasValues(data[column])).map(([channel, [title, column]]) => (
      [channel, { title, meaning: channel === "volume" ? "" : channel, lines: seenAndExpected(channel, data.start, data[column], data[`expected_${column}`]) }]
    ));
    const meaning = "in each channel's colour; a step up is ten times rarer, and the line is the threshold";
    parent.replaceChildren();
    return [
      ["score", { title: "How unusual", meaning, lines: scores, top: 1.3 * data.threshold }],
      ...totals,
      ["edges", { title: "Edges", lines: [{ name: "seen", values: data.edges, stroke: "edges" }], isLast: true }],
    ].map(([channel, chart]) => draw(parent, { ...chart, start: data.start, notes: data.notes, onZoom, marks: (plot) => drawMarks(plot, data, channel, chosen()) }));
  }

  // Windows that were not judged have no values, so the lines break there. A narrow chart starts with the last windows,
  // unless the vertex's incident is among the earlier ones.
  function ofVertex(parent, judged) {
    const windows = JSON.parse(parent.dataset.windows);
    const places = judged.flatMap((time, k) => (judged[k + 1] - time > 1.5 * length ? [k, null] : [k]));
    const start = places.map((k, place) => (k === null ? judged[places[place - 1]] + Number(length) : judged[k]));
    const [fitting, focus] = [start.at(-Math.min(start.length, Math.round(parent.clientWidth / 7))), Number(parent.dataset.focus)];
    const first = focus >= start[0] ? Math.max(start[0], Math.min(fitting, focus - 10 * length)) : fitting;
    parent.replaceChildren();
    for (const [channel, [title]] of start.length ? Object.entries(CHANNELS) : []) {
      const [seen, expected, ...band] = ["seen", "expected", "low", "high"].map((name) => places.map((k) => windows[channel][name][k] ?? null));
      const lines = seenAndExpected(channel, start, seen, expected);
      draw(parent, { title, start, band, lines, top: channel === "volume" ? 0 : 1, notes: JSON.parse(parent.dataset.notes), isLast: channel === "volume" }).setScale("x", { min: first, max: start.at(-1) });
    }
  }

  addEventListener("resize", () => plots.filter((plot) => plot.root.isConnected).forEach((plot) => {
    plot.setSize({ width: plot.root.parentElement.clientWidth, height: plot.height });
  }));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plots.forEach((plot) => plot.redraw()));
  return { draw, ofNetwork, ofVertex };
})();
