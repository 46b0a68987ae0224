// Waits for the answer to a question about the past, and draws the charts of groups.
(() => {
  "use strict";
  const ASK_AGAIN_MS = 700;
  const STROKES = { present: "volume", within: "formation", between: "dissolution" };
  const began = Date.now();
  const answer = () => document.getElementById("answer");

  function drawGroups() {
    const holder = document.getElementById("group-charts");
    if (!holder) return;
    const [start, windows, titles] = ["start", "windows", "titles"].map((name) => JSON.parse(holder.dataset[name]));
    for (const [kind, title] of titles) {
      const lines = [
        { name: "a week earlier", values: windows[kind].map((each) => each[1]), stroke: "ink", dash: [4, 3], width: 0.8 },
        { name: "seen", values: windows[kind].map((each) => each[0]), stroke: STROKES[kind], width: 1.5 },
      ];
      charts.draw(holder, { title, meaning: kind === "present" ? "" : "contacts", start, lines, notes: [], isLast: kind === "between" });
    }
  }

  // page.js says so if the monitor stops answering, so a failed request is only repeated.
  async function ask() {
    const text = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(25000) })
      .then((reply) => reply.text()).catch(() => "");
    const fresh = new DOMParser().parseFromString(text, "text/html").getElementById("answer");
    if (fresh && !("waiting" in fresh.dataset)) {
      delete answer().dataset.waiting;
      answer().replaceChildren(...fresh.childNodes);
    } else {
      answer().querySelector(".faint").textContent = `${Math.round((Date.now() - began) / 1000)} seconds so far.`;
    }
    show();
  }

  function show() {
    if ("waiting" in answer().dataset) setTimeout(ask, ASK_AGAIN_MS);
    else drawGroups();
  }

  if (answer()) show();
})();
