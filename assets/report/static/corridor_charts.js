// The Vega-Lite specifications of the time-distance diagram, and of the growth of delay along a corridor.

const TICKS_S = [300, 600, 900, 1800, 3600, 7200];
const TAIL_LEVELS = [90, 75, 50];
const GRID_OVER_TAILS = { zindex: 1, gridColor: colour.ink, gridOpacity: 0.1 };
const MOST_LABELS = 40;
const ALONG_PATH =
  "180 / PI * atan2(scale('y', datum.to.position) - scale('y', datum.from.position), scale('x', datum.to.time) - scale('x', datum.from.time))";

function locationAxis({ positions, names }) {
  return quantity("position", null, {
    scale: { domain: [positions.at(-1), 0], nice: false },
    axis: {
      values: positions,
      tickCount: positions.length,
      labelExpr: "names[indexof(positions, datum.value)]",
      labelOverlap: "greedy",
      labelLimit: 165,
      ...GRID_OVER_TAILS,
    },
  });
}
const locationNames = ({ positions, names }) => [
  { name: "names", value: names },
  { name: "positions", value: positions },
];

const CHANGE_COLOURS = { better: "forecast", worse: "knock-on", noise: "muted", same: "muted" };

// Where the trains in view ran `before`, for those whose times have changed or that are gone.
function formerPaths(before, stretches, startS, lengthS) {
  const plan = ({ train, events }) => JSON.stringify([train.train, events.map((one) => [one.place, one.planned_s])]);
  const kept = new Set(within(stretches, startS, lengthS).map(plan));
  return within(before, startS, lengthS)
    .filter((stretch) => !kept.has(plan(stretch)))
    .flatMap(({ train, events }, path) =>
      events.map(({ position, planned_s }, order) => ({ path, order, position, time: planned_s, tip: { Before: train.train } })),
    );
}

function pathsSpec(corridor, stretches, { side: shown, oneDay, startS, lengthS, clock, marked, before }) {
  const side = shown === "other" ? "forecast" : shown;
  // Coloured paths need grey tails.
  const shades = before || shown === "other" ? "recorded" : side;
  const tails = oneDay
    ? [["that_day", "recorded-50"]]
    : TAIL_LEVELS.map((level) => [`${side}_${level}`, `${shades}-${level}`]);
  const outlines = [];
  const paths = [];
  const labels = [];
  within(stretches, startS, lengthS, tails[0][0]).forEach(({ train, events }, path) => {
    const last = events.findLast((event) => event[tails[0][0]] != null) ?? events.at(-1);
    const tip = {
      Train: train.train,
      ...(train.service && { Service: train.service }),
      At: corridor.names[last.place],
      Planned: clock(last.planned_s),
    };
    if (oneDay) tip.Delay = duration(last.that_day);
    else
      Object.assign(tip, {
        "One day in 2": duration(last[`${side}_50`]),
        "One day in 10": duration(last[`${side}_90`]),
      });
    if (before) tip["Change in its mean delay"] = changeInWords(train);
    const ink = colour[before ? (CHANGE_COLOURS[train.verdict] ?? "new") : "ink"];
    const width = train.train === marked ? 3 : before && train.verdict !== "noise" && train.verdict !== "same" ? 2 : 1.1;
    const point = (event, delayS) => ({
      path,
      tip,
      position: event.position,
      time: event.planned_s + delayS,
    });
    paths.push(...events.map((event, order) => ({ ...point(event, 0), order, ink, width })));
    const runs = events.slice(1).map((event, n) => [point(events[n], 0), point(event, 0)]);
    const inView = runs.filter(
      ([from, to]) => from.position !== to.position && from.time >= startS && to.time <= startS + lengthS,
    );
    if (inView.length) {
      const [from, to] = largest(inView, ([a, b]) => Math.abs(b.position - a.position));
      labels.push({
        path,
        tip,
        from,
        to,
        name: train.train,
        time: (from.time + to.time) / 2,
        position: (from.position + to.position) / 2,
      });
    }
    for (const [column] of tails) {
      const known = events.filter((event) => event[column] != null);
      const late = known.map((event) => point(event, oneDay ? event[column] : Math.max(0, event[column])));
      const outline = [...known.map((event) => point(event, 0)), ...late.reverse()];
      outlines.push(...outline.map((corner, order) => ({ ...corner, column, order })));
    }
  });
  if (!paths.length) return "No train runs here at this time.";
  const tickS = TICKS_S.find((step) => lengthS / step <= 6);
  const ticks = range(Math.ceil(startS / tickS) * tickS, startS + lengthS, tickS);
  const fading = (opacity) => ({
    expr: `picked == null ? ${opacity} : picked == datum.path ? 1 : ${opacity} / 6`,
  });
  const inOrder = { detail: { field: "path" }, order: { field: "order" } };
  const pointing = [
    { events: "*:pointerover", update: "datum && datum.path" },
    { events: "*:pointerout", update: "null" },
  ];
  return {
    height: Math.min(760, Math.max(400, 19 * corridor.names.length)),
    padding: { left: 2, top: 8, right: 18, bottom: 2 },
    params: [
      ...locationNames(corridor),
      { name: "ticks", value: ticks },
      { name: "clocks", value: ticks.map(clock) },
      { name: "picked", value: null, on: pointing },
    ],
    encoding: {
      x: quantity("time", null, {
        scale: { domain: [startS, startS + lengthS], nice: false },
        axis: {
          values: ticks,
          tickCount: ticks.length,
          labelExpr: "clocks[indexof(ticks, datum.value)]",
          labelFlush: false,
          labelPadding: 10,
          ...GRID_OVER_TAILS,
        },
      }),
      y: locationAxis(corridor),
      ...TIP,
    },
    layer: [
      ...tails.map(([column, shade]) => ({
        data: { values: outlines.filter((corner) => corner.column === column) },
        mark: {
          type: "line",
          interpolate: "linear-closed",
          fill: colour[shade],
          strokeWidth: 0,
          opacity: fading(0.7),
          clip: true,
          aria: false,
        },
        encoding: inOrder,
      })),
      {
        name: "former",
        data: { values: before ? formerPaths(before, stretches, startS, lengthS) : [] },
        mark: { type: "line", color: colour.muted, strokeWidth: 1, strokeDash: [3, 3], clip: true, aria: false },
        encoding: inOrder,
      },
      {
        name: "planned",
        data: { values: paths },
        mark: {
          type: "line",
          color: { expr: "datum.ink" },
          strokeWidth: { expr: "datum.width" },
          opacity: fading(1),
          clip: true,
          aria: false,
        },
        encoding: inOrder,
      },
      {
        data: { values: labels.length <= MOST_LABELS ? labels : [] },
        mark: {
          type: "text",
          fontSize: 10,
          limit: 70,
          color: colour.ink,
          opacity: fading(1),
          angle: { expr: ALONG_PATH },
          dy: { expr: "datum.to.position > datum.from.position ? 7 : -6" },
        },
        encoding: { text: { field: "name" } },
      },
    ].filter((layer) => layer.data.values.length),
  };
}

function leavingByPlace(stretches) {
  const leaving = stretches.flatMap(({ events }) => events.filter((event, n) => events[n + 1]?.place !== event.place));
  return grouped(leaving, (event) => event.place);
}

function meanMin(events, column) {
  const known = events.filter((event) => event[column] != null);
  return known.length ? known.reduce((sum, event) => sum + event[column], 0) / known.length / 60 : null;
}

// The dots are the records, or the stretches of the forecast `before`.
function growthSpec(corridor, stretches, direction, before) {
  const earlier = before && leavingByPlace(before);
  const rows = [...leavingByPlace(stretches)].map(([place, events]) => {
    const [total, knockOn] = ["forecast_mean", "knock_on"].map((column) => meanMin(events, column));
    const recorded = before ? meanMin(earlier.get(place) ?? [], "forecast_mean") : meanMin(events, "recorded_mean");
    const tip = {
      Location: corridor.names[place],
      Trains: events.length,
      Forecast: duration(60 * total),
      "Of which knock-on": duration(60 * knockOn),
      [before ? "Before" : "Recorded"]: duration(recorded && 60 * recorded),
    };
    return { place, name: corridor.names[place], total, own: total - knockOn, recorded, tip };
  });
  const x = (field) => quantity(field, "Mean delay (min)", { axis: { tickCount: 5 } });
  const order = direction > 0 ? corridor.names : [...corridor.names].reverse();
  return {
    data: { values: rows },
    height: Math.min(26 * order.length, Math.max(400, 14 * order.length)),
    encoding: {
      y: {
        field: "name",
        type: "ordinal",
        title: null,
        scale: { domain: order, paddingInner: 0.3 },
        axis: { labelLimit: 165 },
      },
      ...TIP,
    },
    layer: [
      { mark: { type: "bar", color: colour["knock-on"] }, encoding: { x: x("total") } },
      { mark: { type: "bar", color: colour.own }, encoding: { x: x("own") } },
      {
        data: { values: rows.filter((row) => row.recorded != null) },
        mark: {
          type: "circle",
          color: colour.recorded,
          stroke: "white",
          strokeWidth: 1,
          size: 60,
          opacity: 1,
        },
        encoding: { x: x("recorded") },
      },
    ].filter((layer) => layer.data?.values.length ?? true),
  };
}
