// Sorting and searching. Cells are only ever read and moved, never written as HTML.
for (const holder of document.querySelectorAll(".searchable")) {
  const body = holder.querySelector("tbody");
  const rows = Array.from(body.rows, (row) => ({ row, cells: Array.from(row.cells, (cell) => cell.textContent) }));
  const heads = Array.from(holder.querySelectorAll("th"));
  const labels = heads.flatMap((head, at) => (head.classList.contains("n") ? [] : [at]));
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const search = make("input", { type: "search", placeholder: "Search IDs", ariaLabel: "Search IDs" });
  const more = make("button", { type: "button", textContent: "Show more" });
  const count = make("span", { ariaLive: "polite" });
  const tools = make("div", { className: "tools" });
  let most = 15;

  const draw = () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = rows.filter(({ cells }) => words.every((word) => labels.some((at) => cells[at].toLowerCase().includes(word))));
    body.replaceChildren(...found.slice(0, most).map(({ row }) => row));
    count.textContent = `${Math.min(most, found.length)} of ${found.length} rows`;
    more.hidden = found.length <= most;
  };

  heads.forEach((head, at) => {
    const numeric = head.classList.contains("n");
    const collator = new Intl.Collator(undefined, { numeric: true });
    const sort = () => {
      const falling = head.ariaSort ? head.ariaSort === "ascending" : numeric && at > 0;
      const sign = falling ? -1 : 1;
      for (const other of heads) other.ariaSort = null;
      head.ariaSort = falling ? "descending" : "ascending";
      rows.sort((one, other) => {
        if (!numeric) return sign * collator.compare(one.cells[at], other.cells[at]);
        const [a, b] = [one, other].map(({ cells }) => Number(cells[at].replaceAll(",", "")));
        return isNaN(a) - isNaN(b) || sign * (a - b) || 0; // What is missing comes last either way.
      });
      draw();
    };
    head.tabIndex = 0;
    head.addEventListener("click", sort);
    head.addEventListener("keydown", (event) => event.key === "Enter" && sort());
  });
  search.addEventListener("input", draw);
  more.addEventListener("click", () => { most *= 4; draw(); });
  tools.append(search, count, more);
  holder.prepend(tools);
  holder.classList.add("live");
  draw();
}
