// Searching, sorting, and each item's panel. Names are only ever moved about as text.
"use strict";

const SEARCH_FROM = 15; // rows; a shorter table is taken in at a glance
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function sortKey(cell) {
  if (!cell.textContent) return null;
  if (cell.classList.contains("text")) return cell.textContent;
  return parseFloat(cell.dataset.value ?? cell.textContent.replaceAll(",", ""));
}

function makeSortable(table) {
  const headings = [...table.tHead.querySelectorAll("th")];
  for (const heading of headings) {
    heading.replaceChildren(element("button", {}, heading.textContent));
    heading.onclick = () => {
      const isText = heading.classList.contains("text"), was = heading.getAttribute("aria-sort");
      const rising = was ? was === "descending" : isText;
      const compare = isText ? byName : (a, b) => a - b;
      const keyed = [...table.tBodies[0].rows].map((row) => [sortKey(row.cells[heading.cellIndex]), row]);
      // Empty cells go last, either way.
      keyed.sort(([a], [b]) => a === null || b === null ? (a === null) - (b === null) : rising ? compare(a, b) : compare(b, a));
      const body = table.tBodies[0];
      body.replaceChildren(); // moving rows one by one within a table is slow
      for (const [, row] of keyed) body.append(row);
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
      table.parentElement.scrollTop = 0;
    };
  }
}

function makeSearchable(table) {
  const rows = [...table.tBodies[0].rows];
  if (rows.length < SEARCH_FROM) return;
  // Names and intervals are searched. Figures are not, or a part number would match costs.
  const texts = rows.map((row) =>
    [...row.querySelectorAll(".text, [data-value]")].map((cell) => cell.textContent).join("\n").toLowerCase());
  const total = `${rows.length.toLocaleString("en")} rows`, count = element("output", {}, total);
  const box = element("input", { type: "search", placeholder: "Search", ariaLabel: "Search this table" });
  box.oninput = () => {
    const wanted = box.value.trim().toLowerCase();
    rows.forEach((row, at) => { row.hidden = !texts[at].includes(wanted); });
    count.value = wanted ? `${rows.filter((row) => !row.hidden).length.toLocaleString("en")} of ${total}` : total;
  };
  table.parentElement.before(element("div", { className: "search" }, box, count));
}

const plan = document.getElementById("plan-table"), panel = document.getElementById("item");
const columns = [...plan.tHead.rows[0].cells].map((cell) => cell.textContent);
const items = [];
for (const row of plan.tBodies[0].rows) items[row.querySelector("a").hash.split("-")[1]] = { row, parents: [], parts: [] };
for (const [part, parent, quantity] of JSON.parse(document.getElementById("links").textContent)) {
  items[part].parents.push([items[parent], quantity]);
  items[parent].parts.push([items[part], quantity]);
}

function neighbours(title, links, otherwise) {
  if (!links.length) return [element("h3", {}, title), element("p", { className: "aside" }, otherwise)];
  const shown = columns.flatMap((name, at) => (/^(interval|(average )?lot)$/.test(name) ? [at] : []));
  const headings = ["quantity", ...shown.map((at) => columns[at])].map((name) => element("th", {}, name));
  const rows = links.map(([{ row }, quantity]) => element("tr", {},
    row.cells[0].cloneNode(true),
    element("td", {}, quantity.toLocaleString("en", { maximumSignificantDigits: 7 })),
    ...shown.map((at) => row.cells[at].cloneNode(true))));
  const head = element("thead", {}, element("tr", {}, element("th", { className: "text" }, "item"), ...headings));
  const table = element("table", {}, head, element("tbody", {}, ...rows));
  makeSortable(table);
  return [element("h3", {}, `${title} (${links.length})`), element("div", { className: "scroll" }, table)];
}

// The address names the open item, so Back retraces a walk through the bill.
function showItem() {
  const item = items[/^#item-(\d+)$/.exec(location.hash)?.[1]];
  if (!item) return panel.close();
  const [name, ...figures] = [...item.row.cells].map((cell) => cell.textContent);
  const facts = figures.flatMap((text, at) =>
    text ? [element("div", {}, element("dt", {}, columns[at + 1]), element("dd", {}, text))] : []);
  panel.lastElementChild.replaceChildren(
    element("h2", { id: "item-name" }, name),
    element("dl", {}, ...facts),
    ...neighbours("Goes into", item.parents, "Nothing: it is a finished item."),
    ...neighbours("Made from", item.parts, "Nothing: it has no parts."));
  if (!panel.open) panel.showModal();
}

for (const table of document.querySelectorAll("table.data")) {
  makeSortable(table);
  makeSearchable(table);
}
panel.onclick = (event) => { if (event.target === panel && event.offsetX < 0) panel.close(); };
panel.onclose = () => { if (!panel.open && location.hash.startsWith("#item-")) history.replaceState(null, "", "#-"); };
addEventListener("hashchange", showItem);
showItem();
