// The search page. It replaces MkDocs's own script, whose web worker needs a server.
const results = document.getElementById("mkdocs-search-results");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The sections that hold every word, with those that have them in their title first.
function find(words) {
  const count = (text, word) => text.toLowerCase().split(word).length - 1;
  return searchIndex.docs
    .filter((section) => section.location.includes("#"))
    .map((section) => ({
      ...section,
      scores: words.map((word) => 10 * count(section.title, word) + count(section.text, word)),
    }))
    .filter(({ scores }) => scores.every(Boolean))
    .sort((a, b) => Math.min(...b.scores) - Math.min(...a.scores));
}

function show(query) {
  const words = query.toLowerCase().match(/\S+/g) ?? [];
  const found = (words.length ? find(words) : []).map(({ location, title, text }) => {
    const start = Math.max(text.toLowerCase().indexOf(words[0]) - 80, 0);
    const link = element("a", { href: location }, title);
    const excerpt = `${start ? "…" : ""}${text.slice(start, start + 240)}…`;
    return element("article", {}, element("h3", {}, link), element("p", {}, excerpt));
  });
  results.replaceChildren(...(found.length ? found : [results.dataset.noResultsText]));
}

if (results) {
  const box = document.getElementById("mkdocs-search-query");
  box.value = new URLSearchParams(location.search).get("q") ?? "";
  const onload = () => {
    box.addEventListener("input", () => show(box.value));
    show(box.value);
  };
  document.head.append(element("script", { src: "search/index.js", onload }));
}
