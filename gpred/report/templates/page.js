// Cells are only ever written as text, never as HTML.
const all = (selector, within = document) => Array.from(within.querySelectorAll(selector));
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

// One trait's decision at a time. Without scripts, and on paper, all are shown.
const tabs = all("nav button");
const choose = (chosen) => {
  tabs.forEach((tab, at) => (tab.ariaPressed = at === chosen));
  all(".answer").forEach((answer, at) => answer.classList.toggle("behind", at !== chosen));
};
tabs.forEach((tab, at) => tab.addEventListener("click", () => choose(at)));
if (tabs.length) {
  tabs[0].parentElement.hidden = false;
  choose(0);
}

// A link unfolds the section that it leads to, and printing unfolds them all for its while.
const unfold = (hash) => document.getElementById(hash.slice(1))?.closest("details")?.toggleAttribute("open", true);
for (const link of all("a[href^='#']")) link.addEventListener("click", () => unfold(link.hash));
unfold(location.hash);
addEventListener("beforeprint", () => {
  const folded = all("details:not([open], .fold)");
  for (const each of folded) each.open = true;
  addEventListener("afterprint", () => folded.forEach((each) => (each.open = false)), { once: true });
});

// Sorting and searching. A long table's rows lie beside it as data, and only some are drawn.
for (const holder of all(".searchable")) {
  const body = holder.querySelector("tbody");
  const rows = JSON.parse(holder.querySelector("script").textContent);
  const heads = all("th", holder);
  const numeric = heads.map((head) => head.classList.contains("n"));
  const search = make("input", { type: "search", placeholder: "Search names", ariaLabel: "Search names" });
  const more = make("button", { type: "button", textContent: "Show more" });
  const count = make("span", { ariaLive: "polite" });
  const tools = make("div", { className: "tools" });
  let most = body.rows.length;

  const line = (cells) => {
    const row = make("tr");
    row.append(...cells.map((cell, at) => make("td", { textContent: cell, className: numeric[at] ? "n" : "" })));
    return row;
  };
  const draw = () => {
    // Every word must be found; commas part alternatives, so that a few names can be compared.
    const wanted = search.value.toLowerCase().split(",").map((part) => part.split(/\s+/).filter(Boolean));
    const asked = wanted.filter((words) => words.length);
    const has = (cells, word) => cells.some((cell, at) => !numeric[at] && cell.toLowerCase().includes(word));
    const found = rows.filter((cells) => !asked.length || asked.some((words) => words.every((word) => has(cells, word))));
    body.replaceChildren(...found.slice(0, most).map(line));
    count.textContent = `${Math.min(most, found.length).toLocaleString("en")} of ${found.length.toLocaleString("en")} rows`;
    more.hidden = found.length <= most;
  };

  heads.forEach((head, at) => {
    const collator = new Intl.Collator(undefined, { numeric: true });
    const sort = () => {
      const falling = head.ariaSort ? head.ariaSort === "ascending" : numeric[at] && at > 0;
      const sign = falling ? -1 : 1;
      for (const other of heads) other.ariaSort = null;
      head.ariaSort = falling ? "descending" : "ascending";
      // Rows that are rounded to one value keep the order of the list, or its reverse.
      rows.sort((one, other) => {
        if (!numeric[at]) return sign * collator.compare(one[at], other[at]);
        const [a, b] = [one, other].map((cells) => Number(cells[at].replace(/[,<]/g, "")));
        return isNaN(a) - isNaN(b) || sign * (a - b) || sign * (places.get(other) - places.get(one));
      });
      draw();
    };
    head.tabIndex = 0;
    head.addEventListener("click", sort);
    head.addEventListener("keydown", (event) => event.key === "Enter" && sort());
  });
  const places = new Map(rows.map((cells, at) => [cells, at]));
  search.addEventListener("input", draw);
  more.addEventListener("click", () => { most *= 4; draw(); });
  tools.append(search, count, more);
  holder.prepend(tools);
  draw();
}
