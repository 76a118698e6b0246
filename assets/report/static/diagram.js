// The controls of the time-distance diagram.

const WINDOWS_S = [1800, 3600, 7200, 14400, 28800];
const LONGEST_OPENING_S = 14400;
// With more trains than this in view, tails run into each other and the diagram opens on fewer.
const LEGIBLE_TRAINS = 16;

// `show(element, specify)` draws a chart, or queues it. Returns a function that opens the corridor of some
// places, at the time when a train is there if one is named.
function setUpDiagram(root, show) {
  const data = readData(root);
  let next = 0;
  for (const train of data.trains) train.events = data.events.slice(next, (next += train.n_events));
  const [trains, others] = [false, true].map((side) => data.trains.filter((train) => train.is_other === side));
  const clock = clockOf(data);
  const control = Object.fromEntries(
    [...root.querySelectorAll("select")].map((select) => [select.name, select]),
  );
  const offer = (select, options, chosen) => {
    select.replaceChildren(...options.map(([value, label]) => new Option(label, value)));
    select.value = chosen;
  };
  let corridor, selections, otherStretches, marked;

  function showPaths() {
    const { stretches, has } = selections[control.trains.value];
    const before = otherStretches.filter(has);
    for (const element of root.querySelectorAll("[data-side]")) {
      const { side } = element.dataset;
      const view = {
        side,
        clock,
        marked,
        before: side === "forecast" && data.against != null ? before : null,
        startS: +control.start.value,
        lengthS: +control.length.value,
        oneDay: side === "recorded" && control.records.value === "day",
      };
      if (side === "recorded")
        element.previousElementSibling.textContent = `Recorded on ${control.records.selectedOptions[0].text}${view.oneDay ? ": each tail ends at the actual time" : ""}`;
      const shown = corridor;
      show(element, () => pathsSpec(shown, side === "other" ? before : stretches, view));
    }
  }

  function openCorridor(focus) {
    marked = focus?.train.train;
    const { locations, positions } = data.corridors[control.corridor.selectedIndex];
    const opened = (corridor = {
      locations,
      positions,
      names: locations.map((location) => data.locations[location]),
    });
    const stretches = stretchesOn(corridor, trains);
    otherStretches = stretchesOn(corridor, others);
    selections = selectionsOf(stretches, corridor.names, data.tracks);

    const lengthS = WINDOWS_S.find(
      (length) => length >= Math.min(Math.max(3600, 1.5 * positions.at(-1)), LONGEST_OPENING_S),
    );
    const times = stretches
      .flatMap(({ events }) => [events[0].planned_s, events.at(-1).planned_s])
      .sort((a, b) => a - b);
    const starts = range(Math.floor((times[0] ?? 0) / 1800) * 1800, times.at(-1) ?? 0, 1800);
    const startS = focus
      ? (starts.findLast((start) => start <= focus.timeS - 900) ?? starts[0])
      : largest(starts, (start) => times.filter((time) => time >= start && time < start + lengthS).length);
    const inView = (selection) => within(selection.stretches, startS, lengthS).length;
    const parts = selections.slice(1).filter((one) => !focus || one.stretches.some(({ train }) => train === focus.train));
    const narrower = [selections.slice(0, 1), parts, parts.filter((selection) => selection.isTrack)]
      .filter((some) => some.length)
      .map((some) => largest(some, inView));
    const opening = narrower.find((selection) => inView(selection) <= LEGIBLE_TRAINS) ?? narrower.at(-1);
    const isReadable = (length) =>
      length <= lengthS && within(opening.stretches, startS, length).length <= MOST_LABELS;
    const openingS = Math.max(WINDOWS_S.findLast(isReadable) ?? 0, WINDOWS_S[focus ? 1 : 0]);

    offer(
      control.trains,
      selections.map(({ label }, n) => [n, label]),
      selections.indexOf(opening),
    );
    offer(
      control.start,
      starts.map((start) => [
        start,
        clock(start) + (start >= 86400 ? ` (day ${1 + Math.floor(start / 86400)})` : ""),
      ]),
      startS,
    );
    offer(
      control.length,
      WINDOWS_S.map((length) => [length, length < 3600 ? `${length / 60} min` : `${length / 3600} h`]),
      openingS,
    );
    showPaths();
    for (const element of root.querySelectorAll("[data-direction]")) {
      const direction = +element.dataset.direction;
      const own = stretches.filter((stretch) => stretch.direction === direction);
      const before = data.against != null && otherStretches.filter((stretch) => stretch.direction === direction);
      element.parentElement.hidden = !own.length;
      element.previousElementSibling.textContent = `Towards ${corridor.names.at(direction > 0 ? -1 : 0)}`;
      show(element, () => growthSpec(opened, own, direction, before));
    }
  }

  root.addEventListener("change", (event) =>
    event.target === control.corridor ? openCorridor() : showPaths(),
  );
  openCorridor();

  return (names, trainName) => {
    const wanted = names.map((name) => data.locations.indexOf(name));
    const train = trains.find((one) => one.train === trainName);
    const route = new Set(train?.events.map((event) => event.location));
    const count = (places, test) => places.filter(test).length;
    const fit = ({ locations }) =>
      1e6 * count(locations, (place) => wanted.includes(place)) + count(locations, (place) => route.has(place));
    const best = largest(data.corridors, fit);
    const isOn = fit(best) >= 1e6;
    root.querySelector(".off-corridors").hidden = isOn;
    if (isOn) {
      control.corridor.selectedIndex = data.corridors.indexOf(best);
      const there = train?.events.find((event) => wanted.includes(event.location));
      openCorridor(there && { train, timeS: there.planned_s });
    }
    root.closest("section").scrollIntoView();
  };
}
