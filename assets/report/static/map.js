// The network map. It is plain SVG, since a chart library cannot place names.

const MAP_MARGIN = { x: 90, y: 55 };
const LEAST_MAP_HEIGHT = 300;
const ROOMY_STRETCH = 24;
const LONGEST_NAME = 26;
const PLACES_LISTED = 6;

function svg(kind, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function figuresOf(item) {
  const common = {
    "Within 3 min": percent(item.within_3min),
    "Mean delay": duration(item.mean_delay_s),
    "Of which knock-on": duration(item.knock_on_s),
  };
  if (item.ends)
    return {
      Trains: `${item.n_trains} a day`,
      "In the busiest hour": item.peak,
      ...(item.single_track && { Track: "single" }),
      ...common,
    };
  return {
    ...common,
    "Arises here": minutesADay(item.held_min_per_day),
    ...("verdict" in item && { Change: changeInWords(item) }),
  };
}

function drawMap(holder, { places, stretches }, view, camera, actions) {
  const width = holder.clientWidth;
  const [xs, ys] = ["x", "y"].map((axis) => {
    const values = places.map((place) => place[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { middle: (low + high) / 2, span: high - low || 1e-9 };
  });
  const across = (width - 2 * Math.min(MAP_MARGIN.x, width / 8)) / xs.span;
  const fitted = Math.min(across, (Math.min(840, 400 + 6 * places.length) - 2 * MAP_MARGIN.y) / ys.span);
  const height = Math.max(LEAST_MAP_HEIGHT, fitted * ys.span + 2 * MAP_MARGIN.y);
  const at = ({ x, y }) => ({
    x: width / 2 + camera.zoom * fitted * (x - (camera.x ?? xs.middle)),
    y: height / 2 + camera.zoom * fitted * (y - (camera.y ?? ys.middle)),
  });
  const room = new Room(width, height);
  const busiest = most(stretches, "n_trains");
  // On a large network, full-sized marks would merge.
  const lengths = stretches.map(({ ends: [a, b] }) => Math.hypot(a.x - b.x, a.y - b.y)).sort((a, b) => a - b);
  const size = Math.min(1, Math.max(0.4, (camera.zoom * fitted * lengths[lengths.length >> 1]) / ROOMY_STRETCH));
  const pointable = (element, item) => {
    element.addEventListener("pointerenter", () => actions.point(item));
    element.addEventListener("pointerleave", () => actions.point());
    element.addEventListener("click", () => actions.open(item));
    return element;
  };

  const lines = stretches.map((stretch) => {
    const [from, to] = stretch.ends.map(at);
    const thickness = size * (4 + 7 * Math.sqrt(stretch.n_trains / busiest));
    const line = (more) => svg("line", { x1: from.x, y1: from.y, x2: to.x, y2: to.y, ...more });
    room.take(from, to, thickness);
    const drawn = line({ stroke: view.stroke(stretch), "stroke-width": thickness });
    const single = stretch.single_track ? [line({ class: "single", "stroke-width": 1.6 * size })] : [];
    return pointable(svg("g", { class: "stretch" }, line({ class: "reach" }), drawn, ...single), stretch);
  });
  const radius = (place) => size * view.radius(place);
  const circles = places
    .toSorted((a, b) => radius(b) - radius(a))
    .map((place) => {
      const { x, y } = at(place);
      room.take({ x: x - radius(place), y }, { x: x + radius(place), y }, 1.6 * radius(place));
      const title = svg("title", {}, place.name);
      return pointable(svg("circle", { cx: x, cy: y, r: radius(place), fill: view.fill(place) }, title), place);
    });

  const listed = actions.listed;
  const weight = (place) => (listed.includes(place) ? 2 : place.n_stretches !== 2 ? 1 : 0);
  const names = places
    .toSorted((a, b) => weight(b) - weight(a) || b.n_events - a.n_events)
    .flatMap((place) => {
      const name = place.name.length > LONGEST_NAME ? `${place.name.slice(0, LONGEST_NAME - 1)}…` : place.name;
      const bold = weight(place) === 2 ? 700 : 400;
      const [clearance, font] = [Math.max(radius(place), 5 * size), `${bold} 11px ${pageStyle.fontFamily}`];
      const spot = room.place(name, at(place), clearance, font, listed.includes(place));
      return spot ? [pointable(svg("text", { ...spot, "font-weight": bold }, name), place)] : [];
    });
  holder.replaceChildren(svg("svg", { viewBox: `0 0 ${width} ${height}` }, ...lines, ...circles, ...names));
  holder.ariaBusy = false;
  Object.assign(camera, { x: camera.x ?? xs.middle, y: camera.y ?? ys.middle, scale: camera.zoom * fitted });
}

// A few trains to far away must not shrink the rest, so the map may open on where nearly all events are.
function openingCamera(places) {
  const all = places.reduce((sum, place) => sum + place.n_events, 0);
  const [x, y] = ["x", "y"].map((axis) => {
    const sorted = places.toSorted((a, b) => a[axis] - b[axis]);
    const at = (share, seen = 0) => sorted.find((place) => (seen += place.n_events) >= share * all)[axis];
    const [low, high] = [at(0.02), at(0.98)];
    return { middle: (low + high) / 2, core: high - low, whole: sorted.at(-1)[axis] - sorted[0][axis] };
  });
  const zoom = Math.max(x.whole, 1.5 * y.whole) / Math.max(x.core, 1.5 * y.core);
  return places.length > 100 && zoom > 1.7 ? { zoom: Math.min(zoom, 8), x: x.middle, y: y.middle } : { zoom: 1 };
}

// `openCorridor` takes the names of some places.
function setUpMap(root, openCorridor) {
  const data = readData(root);
  for (const stretch of data.stretches) {
    stretch.ends = [data.places[stretch.one], data.places[stretch.other]];
    for (const place of stretch.ends) {
      place.n_stretches = (place.n_stretches ?? 0) + 1;
      place.peak = Math.max(place.peak ?? 0, stretch.peak);
    }
  }
  const [holder, select, legend, panel] = [".map", "select", ".legend", ".panel"].map((one) => root.querySelector(one));
  const camera = data.is_to_scale ? openingCamera(data.places) : { zoom: 1 };
  const namesOf = (item) => (item.ends ?? [item]).map((place) => place.name);
  let view, dragged;

  const actions = {
    point(item) {
      const rows = item ? Object.entries(figuresOf(item)) : actions.listed.map((one) => [one.name, view.words(one)]);
      const heading = item ? namesOf(item).join(" – ") : rows.length ? view.heading : "No place stands out";
      panel.replaceChildren(html("h4", heading), html("table", ...rows.map(([name, words]) => tableRow(name, figure(words)))));
    },
    open: (item) => dragged > 4 || openCorridor(namesOf(item)),
  };
  const redraw = () => holder.clientWidth && drawMap(holder, data, view, camera, actions);

  function choose() {
    view = MAP_VIEWS[select.value](data);
    const ranked = data.places.filter((place) => view.value(place) > 0).sort((a, b) => view.value(b) - view.value(a));
    actions.listed = ranked.slice(0, PLACES_LISTED);
    const bar = html("i");
    bar.style.background = `linear-gradient(90deg, ${view.scale.colours.join()})`;
    legend.replaceChildren(html("p", view.title), bar, html("div", ...view.scale.ends.map((end) => html("span", end))));
    actions.point();
    redraw();
  }

  for (const button of root.querySelectorAll("[data-zoom]"))
    button.addEventListener("click", () => {
      camera.zoom = Math.min(32, Math.max(1, camera.zoom * button.dataset.zoom));
      if (camera.zoom === 1) camera.x = camera.y = null;
      redraw();
    });
  holder.addEventListener("pointerdown", () => (dragged = 0));
  holder.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    if (buttons !== 1 || camera.zoom === 1) return;
    dragged += Math.abs(movementX) + Math.abs(movementY);
    camera.x -= movementX / camera.scale;
    camera.y -= movementY / camera.scale;
    if (dragged > 4) redraw();
  });
  select.addEventListener("change", choose);
  addEventListener("resize", redraw);
  choose();
}
