const pickers = new Map(); // each view that has a region picker, and the regions it offers

function pick(region) {
  for (const [view, offered] of pickers) {
    if (offered.has(region) && view.signal("region") !== region) view.signal("region", region).runAsync();
  }
}

async function draw(holder) {
  const spec = JSON.parse(holder.nextElementSibling.textContent);
  const { view } = await vegaEmbed(holder, spec, { actions: false, renderer: "svg", mode: "vega-lite" });
  const picker = (spec.params || []).find((parameter) => parameter.name === "region");
  if (picker && picker.bind) {
    pickers.set(view, new Set(picker.bind.options));
    view.addSignalListener("region", (_, region) => pick(region));
  }
  view.addEventListener("click", (_, item) => item && item.datum && pick(item.datum.region));
  for (const button of holder.parentElement.querySelectorAll("[data-format]")) {
    button.onclick = async () => {
      const format = button.dataset.format;
      const href = await view.toImageURL(format, format === "png" ? 2 : 1);
      Object.assign(document.createElement("a"), { href, download: `${holder.dataset.name}.${format}` }).click();
    };
  }
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const number = (row) => {
    const value = parseFloat(text(row).replaceAll(",", ""));
    return Number.isNaN(value) ? -Number.MAX_VALUE : value;
  };
  const order = heading.classList.contains("n") ? (a, b) => number(a) - number(b) : (a, b) => text(a).localeCompare(text(b));
  body.append(...[...body.rows].sort((a, b) => sign * order(a, b)));
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
}

for (const heading of document.querySelectorAll("th")) heading.firstElementChild.onclick = () => sortBy(heading);
Promise.all([...document.querySelectorAll(".chart")].map(draw)).then(() => (document.body.dataset.drawn = "yes"));
