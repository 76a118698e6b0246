// Draws the charts one at a time, the nearest to the screen first, so that the page stays responsive.

const SPECIFIERS = { ...CHARTS, ...EVIDENCE_CHARTS };
const waiting = new Map();
let isDrawing = false;

async function drawWaiting() {
  if (isDrawing) return;
  isDrawing = true;
  for (;;) {
    await new Promise((resume) => setTimeout(resume));
    const shown = [...waiting.keys()].filter((element) => element.clientWidth);
    if (!shown.length) break;
    const element = largest(shown, (one) => -Math.abs(one.getBoundingClientRect().top - innerHeight / 3));
    const specify = waiting.get(element);
    waiting.delete(element);
    // One chart's failure must not cost the others.
    await draw(element, specify).catch(console.error);
    element.ariaBusy = waiting.has(element);
  }
  isDrawing = false;
}

function show(element, specify) {
  element.ariaBusy = true;
  waiting.set(element, specify);
  drawWaiting();
}

function fitToWidth() {
  for (const [element, { width, specify }] of views) {
    if (element.clientWidth && element.clientWidth !== width && !waiting.has(element)) show(element, specify);
  }
  drawWaiting();
}

for (const element of document.querySelectorAll("[data-chart]")) {
  let data;
  show(element, () => SPECIFIERS[element.dataset.chart]((data ??= readData(element))));
}

for (const picker of document.querySelectorAll(".picker")) {
  const select = picker.querySelector("select");
  select.addEventListener("change", () => {
    picker.querySelectorAll(".view").forEach((view, place) => (view.hidden = place !== select.selectedIndex));
    fitToWidth();
  });
}

addEventListener("resize", fitToWidth);
const [diagram, map, late] = ["diagram", "map", "late"].map((id) => document.getElementById(id));
const openTrain = late && setUpLateTrains(late, show);
const openPaths = diagram && setUpDiagram(diagram, show);
if (map) setUpMap(map, openPaths);

addEventListener("click", (event) => {
  const { train, location, onTrain } = event.target.dataset ?? {};
  // Vega leaves its items on the marks that it draws.
  const name = train ?? (event.target.closest?.(".paths") && event.target.__data__?.datum?.tip?.Train);
  if (name && openTrain) openTrain(name);
  else if (location && openPaths) openPaths([location], onTrain);
  else return;
  event.preventDefault();
});
