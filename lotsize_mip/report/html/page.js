// Searching, sorting, and each item's panel. Names are only ever moved about as text.
"use strict";

const SEARCH_FROM = 15; // rows; a shorter table is taken in at a glance
const BATCH = 200; // rows; several screens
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

// Laying out thousands of rows takes seconds, so they appear a batch at a time, on scrolling.
function makeLive(table) {
  const body = table.tBodies[0], frame = table.parentElement, rows = [...body.rows];
  const headings = [...table.tHead.querySelectorAll("th")], count = element("output", {});
  let wanted = "";

  function draw() {
    const found = rows.filter((row) => !wanted || searchText(row).includes(wanted));
    found.forEach((row, at) => row.classList.toggle("later", at >= BATCH));
    body.replaceChildren(); // moving rows one by one within a table is slow
    for (const row of found) body.append(row);
    count.value = `${wanted ? `${found.length.toLocaleString("en")} of ` : ""}${rows.length.toLocaleString("en")} rows`;
    frame.scrollTop = 0;
  }

  function sortBy(heading) {
    const isText = heading.classList.contains("text"), was = heading.getAttribute("aria-sort");
    const rising = was ? was === "descending" : isText, compare = isText ? byName : (a, b) => a - b;
    const keys = new Map(rows.map((row) => [row, sortKey(row.cells[heading.cellIndex])]));
    rows.sort((one, other) => {
      const a = keys.get(one), b = keys.get(other);
      if (a === null || b === null) return (a === null) - (b === null); // empty cells go last
      return rising ? compare(a, b) : compare(b, a);
    });
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    draw();
  }

  for (const heading of headings) {
    heading.replaceChildren(element("button", {}, heading.textContent));
    heading.onclick = () => sortBy(heading);
  }
  frame.onscroll = () => {
    if (frame.scrollTop + 2 * frame.clientHeight < frame.scrollHeight) return;
    for (const row of [...body.querySelectorAll(".later")].slice(0, BATCH)) row.classList.remove("later");
  };
  if (rows.length >= SEARCH_FROM) {
    const box = element("input", { type: "search", placeholder: "Search", ariaLabel: "Search this table" });
    box.oninput = () => { wanted = box.value.trim().toLowerCase(); draw(); };
    frame.before(element("div", { className: "search" }, box, count));
  }
  table.classList.add("live");
  draw();
}

// Names and intervals are searched. Figures are not, or a part number would match costs.
function searchText(row) {
  return [...row.querySelectorAll(".text, [data-value]")].map((cell) => cell.textContent).join("\n").toLowerCase();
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
  const section = element("section", {}, element("div", { className: "scroll" }, table));
  makeLive(table);
  return [element("h3", {}, `${title} (${links.length})`), section];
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

document.querySelectorAll("table.data").forEach(makeLive);
panel.onclick = (event) => { if (event.target === panel && event.offsetX < 0) panel.close(); };
panel.onclose = () => { if (!panel.open && location.hash.startsWith("#item-")) history.replaceState(null, "", "#-"); };
addEventListener("hashchange", showItem);
showItem();
