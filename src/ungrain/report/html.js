"use strict";

function sortBy(heading) {
  const table = heading.closest("table");
  const rising = heading.getAttribute("aria-sort") !== "ascending";
  const compare = (rowA, rowB) => {
    const [a, b] = [rowA, rowB].map((row) => row.cells[heading.cellIndex]);
    const [hasA, hasB] = [a, b].map((cell) => "value" in cell.dataset);
    if (hasA !== hasB) return hasB - hasA; // A cell with no number goes last, either way.
    const order = hasA ? a.dataset.value - b.dataset.value : a.textContent.localeCompare(b.textContent);
    return rising ? order : -order;
  };
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort(compare));
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
}

function setUpViewer(viewer) {
  const find = (selector) => viewer.querySelector(selector);
  const [noise, left, right, zoom, residual, split] = ["noise", "left", "right", "zoom", "residual", "split"].map(
    (name) => find(`[name=${name}]`),
  );
  const [frame, pair] = [find(".window"), find(".pair")];
  const gallery = () => viewer.querySelectorAll(".gallery")[noise.value];

  // The divider stays put in the window while the pictures scroll under it.
  function placeDivider() {
    pair.style.setProperty("--split", `${frame.scrollLeft + (frame.clientWidth * split.value) / 100}px`);
  }

  // One image pixel covers a whole number of screen pixels, and the middle of the view stays.
  function resize() {
    const across = (frame.scrollLeft + frame.clientWidth / 2) / pair.offsetWidth;
    const down = (frame.scrollTop + frame.clientHeight / 2) / pair.offsetHeight;
    const factor = (zoom.value * Math.max(1, Math.round(devicePixelRatio))) / devicePixelRatio;
    for (const image of pair.querySelectorAll("img")) image.style.width = `${image.naturalWidth * factor}px`;
    frame.scrollTo(across * pair.offsetWidth - frame.clientWidth / 2, down * pair.offsetHeight - frame.clientHeight / 2);
    placeDivider();
  }

  function showPictures() {
    for (const side of [left, right]) {
      const view = gallery().content.children[side.value].dataset;
      const image = find(`img.${side.name}`);
      image.src = residual.checked ? view.residual : view.result;
      image.alt = residual.checked ? `The residual of ${view.label}` : view.label;
      find(`span.${side.name}`).textContent = `${view.label}: ${view.caption}`;
    }
  }

  function listViews() {
    const views = [...gallery().content.children];
    for (const [side, usual] of [[left, Math.min(1, views.length - 2)], [right, views.length - 1]]) {
      const chosen = side.value && side.value < views.length ? side.value : usual;
      side.replaceChildren(...views.map((view, index) => new Option(view.dataset.label, index)));
      side.value = chosen;
    }
    find(".legend").textContent = gallery().dataset.legend;
    showPictures();
  }

  function drag(event) {
    if (event.buttons !== 1 || event.pointerType === "touch") return;
    event.preventDefault();
    split.value = (100 * (event.clientX - frame.getBoundingClientRect().left)) / frame.clientWidth;
    placeDivider();
  }

  frame.addEventListener("keydown", (event) => {
    const step = { "+": 1, "=": 1, "-": -1 }[event.key];
    if (!step || event.ctrlKey || event.metaKey || !zoom.options[zoom.selectedIndex + step]) return;
    zoom.selectedIndex += step;
    resize();
  });
  noise.addEventListener("change", listViews);
  for (const control of [left, right, residual]) control.addEventListener("change", showPictures);
  for (const image of pair.querySelectorAll("img")) image.addEventListener("load", resize);
  for (const kind of ["pointerdown", "pointermove"]) pair.addEventListener(kind, drag);
  zoom.addEventListener("change", resize);
  split.addEventListener("input", placeDivider);
  frame.addEventListener("scroll", placeDivider);
  addEventListener("resize", resize);
  listViews();
}

for (const heading of document.querySelectorAll("thead th")) heading.addEventListener("click", () => sortBy(heading));
document.querySelectorAll(".viewer").forEach(setUpViewer);
