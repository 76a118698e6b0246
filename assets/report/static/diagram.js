// The controls of the time-distance diagram.

const WINDOWS_S = [1800, 3600, 7200, 14400, 28800];
const LONGEST_OPENING_S = 14400;
// With more trains than this in view, tails run into each other and the diagram opens on fewer.
const LEGIBLE_TRAINS = 16;

// `show(element, specify)` draws a chart, or queues it.
function setUpDiagram(root, show) {
  const data = readData(root);
  let next = 0;
  for (const train of data.trains) train.events = data.events.slice(next, (next += train.n_events));
  const format = new Intl.DateTimeFormat("en-GB", {
    hour: "2-digit",
    minute: "2-digit",
    timeZone: data.timezone,
  });
  const clock = (seconds) => format.format(1000 * (data.midnight_s + seconds));
  const control = Object.fromEntries(
    [...root.querySelectorAll("select")].map((select) => [select.name, select]),
  );
  const offer = (select, options, chosen) => {
    select.replaceChildren(...options.map(([value, label]) => new Option(label, value)));
    select.value = chosen;
  };
  let corridor, selections;

  function showPaths() {
    const { stretches } = selections[control.trains.value];
    for (const element of root.querySelectorAll("[data-side]")) {
      const { side } = element.dataset;
      const view = {
        side,
        clock,
        startS: +control.start.value,
        lengthS: +control.length.value,
        oneDay: side === "recorded" && control.records.value === "day",
      };
      if (side === "recorded")
        element.previousElementSibling.textContent = `Recorded on ${control.records.selectedOptions[0].text}${view.oneDay ? ": each tail ends at the actual time" : ""}`;
      const shown = corridor;
      show(element, () => pathsSpec(shown, stretches, view));
    }
  }

  function openCorridor() {
    const { locations, positions } = data.corridors[control.corridor.selectedIndex];
    const opened = (corridor = {
      locations,
      positions,
      names: locations.map((location) => data.locations[location]),
    });
    const stretches = stretchesOn(corridor, data.trains);
    selections = selectionsOf(stretches, corridor.names, data.tracks);

    const lengthS = WINDOWS_S.find(
      (length) => length >= Math.min(Math.max(3600, 1.5 * positions.at(-1)), LONGEST_OPENING_S),
    );
    const times = stretches
      .flatMap(({ events }) => [events[0].planned_s, events.at(-1).planned_s])
      .sort((a, b) => a - b);
    const starts = range(Math.floor((times[0] ?? 0) / 1800) * 1800, times.at(-1) ?? 0, 1800);
    const startS = largest(
      starts,
      (start) => times.filter((time) => time >= start && time < start + lengthS).length,
    );
    const inView = (selection) => within(selection.stretches, startS, lengthS).length;
    const tracks = selections.filter((selection) => selection.isTrack);
    const narrower = [selections.slice(0, 1), selections.slice(1), tracks]
      .filter((some) => some.length)
      .map((some) => largest(some, inView));
    const opening = narrower.find((selection) => inView(selection) <= LEGIBLE_TRAINS) ?? narrower.at(-1);
    const isReadable = (length) =>
      length <= lengthS && within(opening.stretches, startS, length).length <= MOST_LABELS;
    const openingS = WINDOWS_S.findLast(isReadable) ?? WINDOWS_S[0];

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
      element.parentElement.hidden = !own.length;
      element.previousElementSibling.textContent = `Towards ${corridor.names.at(direction > 0 ? -1 : 0)}`;
      show(element, () => growthSpec(opened, own, direction));
    }
  }

  root.addEventListener("change", (event) =>
    event.target === control.corridor ? openCorridor() : showPaths(),
  );
  openCorridor();
}
