// "Why is this train late?": one train's delay along its way, and the trains that it waits for.

const PART_WORDS = {
  entry_s: "Late from the start",
  own_s: "Own losses",
  headway_s: "Headway",
  platform_s: "Platform",
  single_track_s: "Single track",
  turnaround_s: "Turnaround",
  connection_s: "Connection",
};
const total = (point, parts) => parts.reduce((sum, part) => sum + point[part], 0);

function partsSpec(points, parts, names, clock) {
  const rows = points.flatMap((point, place) => {
    const tip = { Location: names[place], Planned: clock(point.planned_s), Delay: duration(total(point, parts)) };
    for (const part of parts) if (point[part]) tip[PART_WORDS[part]] = duration(point[part]);
    return parts.map((part, order) => ({ place, part, order, tip, minutes: point[part] / 60 }));
  });
  return {
    data: { values: rows },
    height: 250,
    params: [{ name: "names", value: names }],
    mark: "bar",
    encoding: {
      x: {
        field: "place",
        type: "ordinal",
        title: null,
        scale: { paddingInner: points.length < 8 ? 0.45 : 0.15 },
        axis: { labelExpr: "names[datum.value]", labelAngle: -40, labelLimit: 130, labelOverlap: points.length > 36 },
      },
      y: quantity("minutes", "Mean delay (min)", { axis: { tickCount: 5 } }),
      color: { field: "part", legend: null, scale: { domain: parts, range: parts.map((part) => colour[part]) } },
      order: { field: "order" },
      ...TIP,
    },
  };
}

// Returns a function that opens a train by its name.
function setUpLateTrains(root, show) {
  const data = readData(root);
  const clock = clockOf(data);
  const trains = new Map();
  let next = 0;
  for (const train of data.trains)
    trains.set(train.train, { ...train, points: data.points.slice(next, (next += train.n_points)) });
  const culprits = grouped(data.culprits, (culprit) => culprit.train);
  const [input, list, summary, body] = ["input", "datalist", ".summary", "tbody"].map((one) => root.querySelector(one));
  const namesOf = ({ points }) => points.map((point) => data.locations[point.location]);
  const journey = (train, names = namesOf(train)) =>
    `${train.service ? `${train.service}, ` : ""}${names[0]} ${clock(train.points[0].planned_s)} to ${names.at(-1)}`;
  list.append(...[...trains.values()].map((train) => new Option(journey(train), train.train)));

  function inWords(train) {
    const last = train.points.at(-1);
    const lateS = total(last, data.parts);
    const shares = data.parts
      .filter((part) => last[part] > 0.05 * lateS)
      .sort((a, b) => last[b] - last[a])
      .map((part) => `${PART_WORDS[part].toLowerCase()} ${duration(last[part])}`);
    const ending = lateS ? `ends ${duration(lateS)} late on average: ${shares.join(", ")}.` : "ends on time.";
    return [html("strong", `Train ${train.train}`), ` (${journey(train)}) ${ending}`];
  }

  function open(name) {
    const train = trains.get(name);
    if (!train) return summary.replaceChildren(`There is no train “${name}” here.`);
    input.value = name;
    summary.replaceChildren(...inWords(train));
    const rows = (culprits.get(name) ?? []).map(({ causing_train: other, ...wait }) =>
      tableRow(
        trains.has(other) ? trainLink(other) : (other ?? "Freight stream"),
        PART_WORDS[`${wait.cause}_s`],
        wait.location,
        figure(wait.probability < 0.005 ? "<1%" : `${Math.round(100 * wait.probability)}%`),
        figure(duration(wait.held_s)),
      ),
    );
    body.replaceChildren(...rows);
    body.closest("div").hidden = !rows.length;
    root.querySelector(".alone").hidden = rows.length > 0;
    show(root.querySelector(".chart"), () => partsSpec(train.points, data.parts, namesOf(train), clock));
  }

  input.addEventListener("input", () => trains.has(input.value) && open(input.value));
  input.addEventListener("change", () => input.value && open(trains.has(input.value) ? input.value : input.value.trim()));
  input.addEventListener("focus", () => input.select());
  open(trains.has(root.dataset.first) ? root.dataset.first : data.trains[0].train);
  return (name) => {
    open(name);
    root.closest("section").scrollIntoView();
  };
}
