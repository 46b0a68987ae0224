// Fills the table of the most unusual vertices and pairs. Users' text is only ever set as text.
const unusual = (() => {
  "use strict";
  const ROWS = 10;
  const { root, directed } = document.body.dataset;
  const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });

  let [wanted, ofRange, isWhole] = [null, null, false]; // the range that is shown, and a live page's rows for it

  function element(tag, content, properties = {}) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...[content].flat());
    return made;
  }

  function row([start, score, isAnomalous, vertex, partner, measure, seen, usual], names) {
    const link = (id) => element(graphs.linkTo(id) ? "a" : "span", element("bdi", names.get(id) || id), { href: graphs.linkTo(id) });
    const who = partner === null ? link(vertex) : [link(vertex), directed ? " → " : " – ", link(partner)];
    const chance = score >= 6 ? "under 1 window in a million" : `1 window in ${rounded.format(10 ** score)}`;
    const tag = isAnomalous ? [" ", element("b", "anomalous", { className: "tag open" })] : [];
    const cell = (title, content, className = "") => {
      const made = element("td", content, { className });
      made.dataset.title = title;
      return made;
    };
    const figures = [cell("Seen", seen, "figure"), cell("Usual", usual, "figure"), cell("By chance in", [chance, ...tag], "line-of-its-own")];
    return element("tr", [element("td", who), cell("Measure", measure, "line-of-its-own"), ...figures, cell("Window", common.when(start), "line-of-its-own")]);
  }

  // Shows those of a range of time, or without one those of the last window. Each subject stands once, at its strongest.
  async function show(range) {
    const section = document.getElementById("unusual");
    if (!section) return;
    if (range !== wanted) [wanted, ofRange, isWhole] = [range, null, false];
    const loaded = root && range && await (ofRange ??= common.load("parts/unusual"));
    if (range !== wanted) return;
    if (loaded === undefined) ofRange = null;
    const { rows, latest, names } = loaded || JSON.parse(document.getElementById("oddities").textContent);
    const [from, to] = range || [latest, latest];
    const ranked = rows.filter(([start]) => start >= from && start <= to).sort((a, b) => b[1] - a[1]);
    const once = ranked.filter((each, k) => ranked.findIndex((other) => other[3] === each[3] && other[4] === each[4]) === k);
    const listed = isWhole ? once : once.slice(0, ROWS);
    const onclick = () => { isWhole = true; show(range); };
    Object.assign(section.querySelector("button"), { hidden: listed.length === once.length, textContent: `and ${once.length - ROWS} more`, onclick });
    section.querySelector("h2 span").textContent = range ? `from ${common.when(from)} to ${common.when(to)}` : "in the last window";
    section.querySelector("tbody").replaceChildren(...listed.map((each) => row(each, new Map(names))));
    section.querySelector("table").hidden = !once.length;
    const hint = document.getElementById("charts") ? " Drag on a chart to choose other windows." : "";
    section.querySelector("p").textContent = (once.length ? "They are listed whether or not they paged." : "Nothing stands out, or nothing was judged.") + hint;
  }

  return { show };
})();
