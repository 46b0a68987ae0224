// Draws graphs with Cytoscape. Users' text goes only onto its canvas, and never into a selector or into markup.
const graphs = (() => {
  "use strict";
  const [LONGEST_LABEL, LONGEST_ON_A_PHONE, PHONE_WIDTH] = [24, 16, 500];
  const FEW_CHANGES = 8; // with no more changed edges than this, each is labelled with its change
  const { root, network, directed } = document.body.dataset;
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  const drawings = new Map(); // by holder

  // Returns the link to a vertex's page. A report has pages for only some.
  function linkTo(id) {
    if (root) return `${root}vertices?${new URLSearchParams({ id, network })}`;
    const isKept = [...document.querySelectorAll("template[data-vertex]")].some((each) => each.dataset.vertex === id);
    return isKept ? `#${new URLSearchParams({ vertex: id })}` : null;
  }

  function visit(id) {
    if (linkTo(id)) location[root ? "href" : "hash"] = linkTo(id);
  }

  function style() {
    const tint = (name) => ({ "line-color": colour(name), "target-arrow-color": colour(name), color: colour(name), opacity: 0.95, "z-index": 2 });
    const text = { "font-family": "system-ui, sans-serif", "text-outline-color": colour("card"), "text-outline-width": 2 };
    return Object.entries({
      node: { ...text, label: "data(label)", color: colour("ink"), "font-size": 13, "text-valign": "bottom", "text-margin-y": 2,
        width: "data(size)", height: "data(size)", "background-color": colour("faint") },
      "node[?isCulprit]": { "background-color": colour("alarm"), color: colour("alarm"), "font-weight": "bold", "z-index": 3 },
      edge: { ...text, label: "data(label)", "font-size": 11, "text-rotation": "autorotate",
        "text-background-color": colour("card"), "text-background-opacity": 1, width: "data(width)", "curve-style": "bezier",
        "target-arrow-shape": directed ? "triangle" : "none", "arrow-scale": 1.1, ...tint("edges"), opacity: 0.4, "z-index": 1 },
      'edge[change != "usual"]': tint("alarm"),
      'edge[change = "new"]': tint("formation"),
      'edge[change = "missing"]': { ...tint("dissolution"), "line-style": "dashed" },
      "edge.pointed": { label: "data(figure)", opacity: 1, color: colour("ink"), "z-index": 4 },
    }).map(([selector, rules]) => ({ selector, style: rules }));
  }

  function elements({ lines, culprits, names, sizes }, width) {
    const ids = [...new Set(lines.flatMap(([src, dst]) => [src, dst]))];
    const [named, heaviest] = [new Map(names), Math.max(...lines.map((line) => line[2]), 1e-9)];
    const isFew = lines.filter((line) => line[3] !== "usual").length <= FEW_CHANGES;
    const labels = common.shortened(ids.map((key) => named.get(key) || key), width < PHONE_WIDTH ? LONGEST_ON_A_PHONE : LONGEST_LABEL);
    const nodes = ids.map((key, k) => ({
      id: `n${k}`, key, isCulprit: culprits.includes(key),
      label: labels[k] + (sizes ? ` (${compact.format(sizes.get(key))})` : ""),
      size: sizes ? 20 + 30 * Math.sqrt(sizes.get(key) / Math.max(...sizes.values())) : 12 + 8 * culprits.includes(key),
    }));
    const edges = lines.map(([src, dst, volume, change]) => ({
      source: `n${ids.indexOf(src)}`, target: `n${ids.indexOf(dst)}`, change, width: 0.8 + 6 * Math.cbrt(volume / heaviest),
      label: isFew && change !== "usual" ? change : "", figure: `${change}: ${compact.format(volume)}`,
    }));
    return [...nodes, ...edges].map((data) => ({ data }));
  }

  // Forces start from a circle, so that the same graph gets the same picture. They leave it round, so it is then
  // stretched to fill its holder at the labels' own size, and labels that still collide are pushed apart. A crowded
  // graph makes its holder taller, so that its labels are never too small to read.
  function arrange(cy) {
    const nodes = cy.nodes();
    cy.layout({ name: "circle", fit: false, radius: 300 }).run();
    cy.layout({ name: "cose", animate: false, fit: false, nodeRepulsion: 60000, idealEdgeLength: 70, componentSpacing: 60 }).run();
    const box = nodes.boundingBox({ includeLabels: false });
    const area = nodes.reduce((sum, node) => sum + 2 * node.boundingBox().w * node.boundingBox().h, 0);
    const [width, height] = [cy.width() - 110, Math.max(cy.height() - 50, area / cy.width())].map((size) => Math.min(size, 130 * nodes.length));
    nodes.positions((node) => ({ x: ((node.position("x") - box.x1) / box.w) * width, y: ((node.position("y") - box.y1) / box.h) * height }));
    separate(nodes, (width - cy.width()) / 2, (width + cy.width()) / 2);
    cy.container().style.minHeight = `${Math.round(0.9 * nodes.boundingBox().h)}px`;
    cy.resize();
  }

  // Keeps the labels between `left` and `right`. The later rounds move them only up and down, where there is always room.
  function separate(nodes, left, right) {
    const boxes = nodes.map((node) => ({ ...node.position(), w: node.boundingBox().w, h: node.boundingBox().h }));
    for (let round = 0; round < 90; round += 1) {
      boxes.forEach((box) => { box.x = Math.min(Math.max(box.x, left + box.w / 2), right - box.w / 2); });
      boxes.forEach((one, k) => boxes.slice(k + 1).forEach((other) => {
        const overlaps = { x: (one.w + other.w) / 2 - Math.abs(one.x - other.x), y: (one.h + other.h) / 2 - Math.abs(one.y - other.y) };
        if (overlaps.x <= 0 || overlaps.y <= 0) return;
        const axis = round < 40 && overlaps.x < overlaps.y ? "x" : "y";
        const step = ((one[axis] < other[axis] ? 1 : -1) * (overlaps[axis] + 1)) / 2;
        one[axis] -= step;
        other[axis] += step;
      }));
    }
    nodes.positions((_, k) => ({ x: boxes[k].x, y: boxes[k].y }));
  }

  // A drawing with the same vertices as the last in its holder leaves them where they are.
  function draw(holder, graph, onClick = visit) {
    const old = drawings.get(holder);
    const places = new Map(old?.nodes().map((node) => [node.data("key"), { ...node.position() }]));
    drawings.forEach((cy, other) => (other === holder || !other.isConnected) && drawings.delete(other) && cy.destroy());
    const isKept = graph.lines.every(([src, dst]) => places.has(src) && places.has(dst));
    if (!isKept) holder.style.minHeight = "";
    const cy = cytoscape({
      container: holder, elements: elements(graph, holder.clientWidth), style: style(), layout: { name: "preset" }, maxZoom: 1.15,
      userZoomingEnabled: false, userPanningEnabled: false, boxSelectionEnabled: false, autounselectify: true,
    });
    drawings.set(holder, cy);
    if (isKept) cy.nodes().positions((node) => places.get(node.data("key")));
    else arrange(cy);
    cy.fit(undefined, 8);
    cy.on("tap", "node", ({ target }) => setTimeout(onClick, 0, target.data("key"))); // it may destroy this drawing
    cy.on("mouseover mouseout", "node, edge", ({ target, type }) => {
      target.union(target.connectedEdges()).edges().toggleClass("pointed", type === "mouseover");
      holder.title = (type === "mouseover" && target.data("key")) || "";
      holder.style.cursor = holder.title ? "pointer" : "";
    });
    holder.onpointerenter = () => cy.resize(); // Cytoscape remembers where its holder was, and a refresh may have moved it
    cy.on("resize", () => cy.fit(undefined, 8));
  }

  // Adds the changed edges and the culprits of some incidents to a graph of the usual. `homes` maps ids to communities.
  function withIncidents(graph, incidents, homes) {
    const culprits = incidents.flatMap((each) => each.culprits);
    if (homes) return { ...graph, culprits: culprits.map((id) => homes.get(id)) };
    const ids = new Set(graph.lines.flatMap(([src, dst]) => [src, dst]));
    const keyOf = (line) => JSON.stringify(directed ? line.slice(0, 2) : line.slice(0, 2).sort());
    const changed = incidents.flatMap((each) => each.lines).filter(([src, dst, , change]) => change !== "usual" && ids.has(src) && ids.has(dst));
    return { ...graph, culprits, lines: [...new Map([...graph.lines, ...changed].map((line) => [keyOf(line), line])).values()] };
  }

  // The community that the network's graph shows, which the browser's history keeps, and all that it was drawn from.
  let [opened, shown] = [history.state?.community ?? null, null];

  function ofNetwork(section, data, incidents) {
    section.hidden = !data;
    const inside = data?.communities.find(([name]) => name === opened)?.[2];
    if (!data || shown === (shown = JSON.stringify([data, incidents, opened]))) return;
    const open = (name) => {
      opened = name;
      history.replaceState({ community: name }, "");
      ofNetwork(section, data, incidents);
    };
    const [holder, back] = [section.querySelector(".graph"), section.querySelector("button")];
    const isOfCommunities = data.communities.length > 0 && !inside;
    Object.assign(back, { hidden: !inside, onclick: () => open(null) });
    section.querySelector(".key span").textContent = (inside || data.whole).caption + (isOfCommunities ? " Click one to look inside." : "");
    if (!isOfCommunities) return draw(holder, withIncidents(inside || data.whole, incidents));
    const sizes = new Map(data.communities.map(([name, size]) => [name, size]));
    draw(holder, { ...withIncidents(data.whole, incidents, new Map(data.homes)), sizes }, open);
  }

  function drawAll() {
    document.querySelectorAll("[data-graph]:empty").forEach((holder) => draw(holder, JSON.parse(holder.dataset.graph)));
    const labels = [...document.querySelectorAll("[data-label]")];
    common.shortened(labels.map((each) => each.textContent), LONGEST_ON_A_PHONE).forEach((text, k) => {
      labels[k].textContent = text;
      delete labels[k].dataset.label;
    });
  }

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => drawings.forEach((cy) => cy.style(style())));
  return { ofNetwork, drawAll, linkTo };
})();
