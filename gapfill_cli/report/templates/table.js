// A heading sorts its column: by data-key where a cell has one, and with empty cells last.
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const words = new Intl.Collator(undefined, { numeric: true });
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[heading.cellIndex];
      return [cell.dataset.key ?? cell.textContent.trim(), row];
    });
    keyed.sort(([a], [b]) => !a - !b || sign * (isNaN(a - b) ? words.compare(a, b) : a - b));
    body.replaceChildren();
    body.append(...keyed.map(([, row]) => row));
  });
}
