// Draws the charts and switches between incidents. All users' text is placed by the server's templates, not here.
(() => {
  "use strict";
  const CHARTS = [
    ["formation", "Formation", "edges that appear"],
    ["dissolution", "Dissolution", "edges that disappear"],
    ["volume", "Volume", "traffic on edges"],
    ["edges", "Size of the network", "edges in each window"],
  ];
  // For each least step in seconds: the label, and what is added when the year, month or day changes.
  const TIME_TICKS = [
    [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
    [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  ];
  const WINDOWS_AROUND = 180; // an incident that is chosen from a long history
  const REFRESH_MS = 5000;
  const byId = (id) => document.getElementById(id);
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
  let data = JSON.parse(byId("data").textContent);
  let plots = [];
  let zoom = null;

  function selected() {
    const links = [...document.querySelectorAll("[data-incident]")];
    const wanted = location.hash.slice(1) || document.body.dataset.selected;
    if (wanted) return links.find((link) => link.dataset.incident === wanted);
    return document.body.dataset.live === "yes" ? links.find((link) => link.dataset.open === "yes") || links[0] : links[0];
  }

  function showIncident() {
    const link = selected();
    document.querySelector("[aria-current]")?.removeAttribute("aria-current");
    link?.setAttribute("aria-current", "true");
    byId("detail").replaceChildren(...(link ? [link.nextElementSibling.content.cloneNode(true)] : []));
    plots.forEach((plot) => plot.redraw(false));
  }

  function drawMarks(plot, name) {
    const { ctx, bbox } = plot;
    const x = (time) => plot.valToPos(time, "x", true);
    const band = (from, to, fill) => {
      ctx.fillStyle = fill;
      ctx.fillRect(x(from), bbox.top, Math.max(x(to) - x(from), devicePixelRatio), bbox.height);
    };
    const fills = { warming_up: colour("warm"), no_data: colour("gap") };
    const [ink, alarm, chosen] = [colour("ink"), colour("alarm"), selected()?.dataset.incident];
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width, bbox.top + bbox.height);
    ctx.clip();
    ctx.font = `${11 * devicePixelRatio}px sans-serif`;
    ctx.textAlign = "center";
    ctx.textBaseline = "bottom";
    let first = 0;
    data.state.forEach((state, k) => {
      if (state !== data.state[k + 1]) {
        if (fills[state]) band(data.start[first], data.end[k], fills[state]);
        first = k + 1;
      }
      if (data.baseline_change[k] && name === "edges") {
        ctx.fillStyle = ink;
        ctx.fillText(data.baseline_change[k] === 2 ? "◆" : "◇", x(data.start[k]), bbox.top);
      }
    });
    for (const [start, end, id, channels] of data.incidents) {
      if (id === chosen) band(start, end, `${alarm}55`);
      ctx.fillStyle = alarm;
      if (channels.includes(name) || (name === "edges" && !channels.length)) ctx.fillText("▼", x(start), bbox.top);
    }
    if (name !== "edges") {
      const y = plot.valToPos(data.threshold, "y", true);
      ctx.strokeStyle = ink;
      ctx.lineWidth = devicePixelRatio;
      ctx.setLineDash([5 * devicePixelRatio, 4 * devicePixelRatio]);
      ctx.beginPath();
      ctx.moveTo(bbox.left, y);
      ctx.lineTo(bbox.left + bbox.width, y);
      ctx.stroke();
    }
    ctx.restore();
  }

  function setZoom(range) {
    zoom = range;
    byId("whole").hidden = !zoom;
    const [min, max] = zoom || [data.start[0], data.end.at(-1)];
    plots.forEach((plot) => plot.setScale("x", { min, max }));
  }

  function zoomToIncident() {
    const span = data.incidents.find(([, , id]) => id === selected()?.dataset.incident);
    if (!span || data.start.length <= 4 * WINDOWS_AROUND) return;
    const margin = WINDOWS_AROUND * (data.end[0] - data.start[0]);
    setZoom([Math.max(span[0] - margin, data.start[0]), Math.min(span[1] + margin, data.end.at(-1))]);
  }

  function openNearest(plot, event) {
    const distance = ([start]) => Math.abs(plot.valToPos(start, "x") + plot.over.getBoundingClientRect().left - event.clientX);
    const near = data.incidents.filter((each) => distance(each) < 12).sort((a, b) => distance(a) - distance(b))[0];
    if (near) location.hash = near[2];
  }

  function drawChart([name, title, meaning]) {
    const holder = byId("charts").appendChild(document.createElement("div"));
    const heading = holder.appendChild(document.createElement("h3"));
    heading.append(title, Object.assign(document.createElement("span"), { textContent: meaning }));
    const readout = heading.appendChild(document.createElement("output"));
    const clock = new Intl.DateTimeFormat("en-GB", { timeZone: data.zone, dateStyle: "medium", timeStyle: "medium" });
    const axis = { stroke: colour("faint"), grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false } };
    const [isScore, ceiling] = [name !== "edges", 4 * data.threshold]; // one huge score must not flatten the rest
    const values = data[name].map((value) => (isScore && value !== null ? Math.min(value, ceiling) : value));
    const options = {
      width: holder.clientWidth,
      height: isScore ? 100 : 130,
      padding: [14, 18, isScore ? 8 : 0, 0],
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), data.zone),
      legend: { show: false },
      cursor: { y: false, sync: { key: "time" }, drag: { setScale: false }, bind: { dblclick: () => () => setZoom(null) } },
      scales: { y: { range: (_, low, high) => [0, Math.max(high || 1, isScore ? 1.3 * data.threshold : 1)] } },
      axes: [
        { ...axis, space: 70, size: isScore ? 0 : 44, values: isScore ? (_, ticks) => ticks.map(() => "") : TIME_TICKS },
        { ...axis, size: 52, space: 24 },
      ],
      series: [{}, { stroke: colour(name), width: 1.25, points: { show: data.start.length < 100, size: 4 } }],
      hooks: {
        draw: [(plot) => drawMarks(plot, name)],
        setCursor: [({ cursor: { idx } }) => {
          readout.textContent = idx == null ? "" : `${clock.format(data.start[idx] * 1000)}: ${data[name][idx] ?? "not judged"}`;
        }],
        setSelect: [(plot) => {
          const { left, width } = plot.select;
          plot.setSelect({ width: 0, height: 0 }, false);
          if (width > 5) setZoom([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
        }],
      },
    };
    const plot = new uPlot(options, [data.start, values], holder);
    plot.root.addEventListener("click", (event) => openNearest(plot, event));
    return plot;
  }

  function drawCharts() {
    plots.forEach((plot) => plot.destroy());
    byId("charts").replaceChildren();
    byId("overview").hidden = !data.start.length;
    const shown = CHARTS.filter(([name]) => data[name].some((value) => value !== null));
    plots = shown.map(drawChart);
    if (plots.length) setZoom(zoom);
  }

  async function refresh() {
    try {
      const reply = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(20000) });
      const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
      const [text, scrolled] = [fresh.getElementById("data").textContent, document.querySelector("#incidents ol").scrollTop];
      byId("status").replaceWith(fresh.getElementById("status"));
      if (text !== byId("data").textContent) {
        byId("incidents").replaceWith(fresh.getElementById("incidents"));
        document.querySelector("#incidents ol").scrollTop = scrolled;
        data = JSON.parse((byId("data").textContent = text));
        drawCharts();
        showIncident();
      }
      byId("stale").hidden = true;
    } catch {
      byId("stale").hidden = false;
    }
    setTimeout(refresh, REFRESH_MS);
  }

  addEventListener("hashchange", () => {
    showIncident();
    zoomToIncident();
    byId("detail").scrollIntoView({ block: "start" });
  });
  addEventListener("resize", () => plots.forEach((plot) => plot.setSize({ width: byId("charts").clientWidth, height: plot.height })));
  byId("whole").addEventListener("click", () => setZoom(null));
  drawCharts();
  showIncident();
  if (location.hash || document.body.dataset.selected) zoomToIncident();
  if (document.body.dataset.live === "yes") setTimeout(refresh, REFRESH_MS);
})();
