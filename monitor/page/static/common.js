// What the other scripts share: times, short labels, and requests to a live monitor.
const common = (() => {
  "use strict";
  const DAY = 86400;
  const { root, network, zone, window: length } = document.body.dataset;
  const exactness = length >= 28 * DAY ? { year: "numeric", month: "long" } : { dateStyle: "medium", timeStyle: length < DAY ? "medium" : undefined };
  const clock = new Intl.DateTimeFormat("en-GB", { timeZone: zone, ...exactness });
  const when = (start) => clock.format(start * 1000);
  const letters = (text) => (Intl.Segmenter ? [...new Intl.Segmenter().segment(text)].map((each) => each.segment) : [...text]);

  // Shortens texts to about `most` letters each. Each keeps the letters around the places where it parts from the others.
  function shortened(texts, most) {
    const all = texts.map((text) => letters(text.replace(/\s/g, " ")));
    return all.map((own) => {
      if (own.length <= most) return own.join("");
      const partings = all.map((other) => own.findIndex((letter, k) => letter !== other[k])).filter((k) => k >= 0);
      const distance = (k) => Math.min(k + 2, ...partings.map((place) => Math.abs(k - place)));
      const kept = new Set([...own.keys()].sort((a, b) => distance(a) - distance(b)).slice(0, most - 2));
      return own.map((letter, k) => (kept.has(k) ? letter : k === 0 || kept.has(k - 1) ? "…" : "")).join("");
    });
  }

  // The address leaves out any login of the page's own, which `fetch` would refuse.
  function address(path, query = {}) {
    const label = new URLSearchParams(location.search).get("label");
    return new URL(`${root}${path}?${new URLSearchParams({ network, ...(label && { label }), ...query })}`, location.origin + location.pathname);
  }

  // Returns a function that fetches a URL, and gives null if the reply would be the same as the last.
  function fetcher() {
    let tag = null;
    return async (url) => {
      const reply = await fetch(url, { headers: tag ? { "If-None-Match": tag } : {}, signal: AbortSignal.timeout(25000) });
      if (reply.status === 304) return null;
      const text = await reply.text();
      tag = reply.headers.get("ETag");
      return { ok: reply.ok, text };
    };
  }

  // Returns JSON from the monitor, or undefined if it has none to give now.
  const load = (path, query) => fetch(address(path, query), { signal: AbortSignal.timeout(25000) })
    .then((reply) => (reply.ok ? reply.json() : undefined)).catch(() => undefined);

  return { when, shortened, address, fetcher, load };
})();
