// Switches between incidents and vertices, and keeps a live page fresh. The server's templates place all users' text.
(() => {
  "use strict";
  const WINDOW_PIXELS = 7; // the least width of a window, when the charts zoom to an incident
  const REFRESH_MS = 5000;
  const MOST_FOUND = 30;
  const byId = (id) => document.getElementById(id);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const isLive = Boolean(document.body.dataset.root);
  const served = new Map(all("[data-refreshed]").map((part) => [part.id, part.outerHTML]));
  const fetchPage = common.fetcher();
  const opening = byId("detail")?.dataset.shows;
  let [data, plots, zoom, shown, windows] = [null, [], null, null, null];
  let refreshing = Promise.resolve(); // one refresh follows another, so that an old answer never replaces a newer one

  // The incident that the reader has asked for. A live page also stays on one while it is open, whatever else happens.
  function wanted() {
    const isOpen = all('[data-incident][data-open="yes"]').some((link) => link.dataset.incident === byId("detail")?.dataset.shows);
    return location.hash.slice(1) || document.body.dataset.selected || (isLive ? isOpen && byId("detail").dataset.shows : opening) || "";
  }

  const selected = () => all("[data-incident]").find((link) => link.dataset.incident === (wanted() || byId("detail").dataset.shows));

  function drawPictures() {
    all(".trace:empty").forEach((holder) => charts.ofVertex(holder, isLive ? JSON.parse(holder.dataset.start) : data.traced));
    graphs.drawAll();
  }

  // A live page colours the open incidents on the network's graph, and a report the chosen one.
  async function drawGraph() {
    const usual = isLive ? await common.load("parts/graph") : JSON.parse(byId("graphs").textContent);
    const own = isLive ? null : selected()?.nextElementSibling.content.querySelector("[data-graph]");
    if (usual !== undefined) graphs.ofNetwork(byId("graph"), usual, own ? [JSON.parse(own.dataset.graph)] : usual?.open);
  }

  function markSelected() {
    document.querySelector("[data-incident][aria-current]")?.removeAttribute("aria-current");
    selected()?.setAttribute("aria-current", "true");
    plots.forEach((plot) => plot.redraw(false));
    drawPictures();
  }

  // A report has every incident and vertex as a template, and a live page asks the monitor for the one that is wanted.
  async function showDetail() {
    if (isLive && wanted() !== byId("detail").dataset.shows && (wanted() || shown)) {
      byId("detail").inert = true; // its buttons belong to another incident
      await refresh();
      byId("detail").inert = false;
    } else if (!isLive) {
      const vertex = new URLSearchParams(location.hash.slice(1)).get("vertex");
      const template = all("template[data-vertex]").find((each) => each.dataset.vertex === vertex) || selected()?.nextElementSibling;
      byId("detail").replaceChildren(...(template ? [template.content.cloneNode(true)] : []));
      drawGraph();
    }
    shown = wanted();
    markSelected();
  }

  function setZoom(range) {
    zoom = range;
    byId("whole").hidden = !zoom;
    const [min, max] = zoom || [data.start[0], data.end.at(-1)];
    plots.forEach((plot) => plot.setScale("x", { min, max }));
    unusual.show(zoom);
  }

  function zoomToIncident() {
    const span = data?.incidents.find(([, , id]) => id === selected()?.dataset.incident);
    const fitting = byId("charts").clientWidth / WINDOW_PIXELS;
    if (!span || data.start.length <= 2 * fitting) return;
    const margin = (fitting / 2) * (data.end[0] - data.start[0]);
    setZoom([Math.max(span[0] - margin, data.start[0]), Math.min(span[1] + margin, data.end.at(-1))]);
  }

  function openNearest(plot, event) {
    const distance = ([start]) => Math.abs(plot.valToPos(start, "x") + plot.over.getBoundingClientRect().left - event.clientX);
    const near = data.incidents.filter((each) => distance(each) < 12).sort((a, b) => distance(a) - distance(b))[0];
    if (near) location.hash = near[2];
  }

  // A live page loads only the windows that it lacks, and drops those that the monitor has dropped.
  async function loadWindows(kept) {
    if (!kept) return { start: [] };
    const after = windows?.start.at(-1);
    if (after === kept[1]) return windows;
    const isSequel = after < kept[1];
    const loaded = await common.load("api/v1/windows", isSequel ? { after } : {});
    if (!loaded) return windows || { start: [] };
    const dropped = isSequel ? windows.start.filter((start) => start < kept[0]).length : 0;
    windows = Object.fromEntries(Object.entries(loaded).map(([name, values]) => [name, isSequel ? windows[name].slice(dropped).concat(values) : values]));
    return windows;
  }

  async function drawNetwork() {
    const marks = JSON.parse(byId("data").textContent);
    data = isLive ? { ...marks, ...await loadWindows(marks.kept) } : marks;
    if (isLive && marks.kept) drawGraph();
    byId("overview").hidden = !data.start.length;
    plots = data.start.length ? charts.ofNetwork(byId("charts"), data, () => selected()?.dataset.incident, setZoom) : [];
    plots.forEach((plot) => plot.root.addEventListener("click", (event) => openNearest(plot, event)));
    if (plots.length) setZoom(zoom);
  }

  // Puts a fresh part in the place of the old one, with its lists scrolled and opened as they were.
  function replace(old, fresh) {
    const within = (part) => [...part.querySelectorAll(".rows, .scrolls, details")];
    const states = old.dataset.shows === fresh.dataset.shows ? within(old).map(({ scrollLeft, scrollTop, open }) => [scrollLeft, scrollTop, open]) : [];
    old.replaceWith(fresh);
    within(fresh).slice(0, states.length).forEach((each, k) => {
      each.open = states[k][2];
      each.scrollTo(states[k][0], states[k][1]);
    });
  }

  // Only the parts that have changed are replaced, so that a selection of text is left alone.
  async function update() {
    const incident = byId("detail") ? wanted() : "";
    const reply = await fetchPage(`${location.origin}${location.pathname}${location.search || "?"}&${new URLSearchParams({ refresh: "", incident })}`);
    const fresh = reply && [...new DOMParser().parseFromString(reply.text, "text/html").querySelectorAll("[data-refreshed]")];
    byId("stale").hidden = !reply || fresh.length > 0;
    if (!reply) return;
    const isOutdated = (part) => part.id === "detail" && wanted() && part.dataset.shows && part.dataset.shows !== wanted();
    const changed = fresh.filter((each) => byId(each.id) && each.outerHTML !== served.get(each.id) && !isOutdated(each));
    for (const part of changed) {
      served.set(part.id, part.outerHTML);
      replace(byId(part.id), part);
    }
    if (byId("detail")) markSelected();
    drawPictures();
    if (changed.some((part) => part.id === "data")) await drawNetwork();
    unusual.show(zoom);
  }

  function refresh() {
    refreshing = refreshing.then(update).catch(() => { byId("stale").hidden = false; });
    return refreshing;
  }

  function findInReport({ target }) {
    const text = target.value.trim().toLowerCase();
    const found = all("template[data-vertex]").map((each) => each.dataset)
      .filter(({ vertex, name }) => text && `${vertex}\n${name}`.toLowerCase().includes(text))
      .sort((a, b) => a.vertex.length - b.vertex.length);
    const links = found.slice(0, MOST_FOUND).map(({ vertex, name }) => Object.assign(document.createElement("a"), {
      href: `#${new URLSearchParams({ vertex })}`, textContent: name ? `${name} (${vertex})` : vertex,
    }));
    const rest = found.length > MOST_FOUND ? [`and ${found.length - MOST_FOUND} more; type more of the id to find them`] : [];
    byId("found").replaceChildren(...(text && !links.length ? ["No vertex in this report matches."] : links), ...rest);
  }

  function start() {
    if (byId("data")) {
      addEventListener("hashchange", async () => {
        await showDetail();
        zoomToIncident();
        byId("detail").scrollIntoView({ block: "start" });
      });
      // In a notebook's frame, a plain click on such a link would load the notebook's own address.
      document.addEventListener("click", (event) => {
        const href = event.target.closest("a")?.getAttribute("href");
        if (!href?.startsWith("#") || event.ctrlKey || event.metaKey) return;
        event.preventDefault();
        location.hash = href;
      });
      byId("whole").addEventListener("click", () => setZoom(null));
      byId("find")?.addEventListener("input", findInReport);
      byId("find")?.addEventListener("keydown", ({ key }) => key === "Enter" && byId("found").querySelector("a")?.click());
      // Once someone acts on an incident, the page stays on it, even if that ends or mutes it.
      document.addEventListener("click", ({ target }) => {
        if (target.matches("#detail button[data-path]")) history.replaceState(history.state, "", `#${byId("detail").dataset.shows}`);
      });
      refreshing = drawNetwork();
      Promise.all([refreshing, showDetail()]).then(() => (location.hash || document.body.dataset.selected) && zoomToIncident());
    }
    drawPictures();
    unusual.show(zoom);
    if (isLive) {
      const again = () => setTimeout(() => (document.hidden ? Promise.resolve() : refresh()).then(again), REFRESH_MS);
      addEventListener("acted", refresh);
      again();
    }
  }

  // A notebook's frame may have no width yet, and nothing can be drawn until it has.
  const watcher = new ResizeObserver(startOnceWide);
  function startOnceWide() {
    if (document.documentElement.clientWidth === 0) return;
    watcher.disconnect();
    start();
  }
  watcher.observe(document.documentElement);
  startOnceWide();
})();
