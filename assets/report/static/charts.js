// The Vega-Lite specification of each chart of results, from its data.

const PUNCTUALITY = "Within 3 min";
const SPARSE_LABELS = { labelAngle: 0, labelOverlap: "greedy", labelSeparation: 24 };
const dayName = (day, more = {}) =>
  new Date(day).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC", ...more });
const fullDayName = (day) => dayName(day, { weekday: "short", year: "numeric" });

// A railway's day runs past midnight, and begins after the quietest hour of the night.
function hoursOfService(rows, amount) {
  const total = (hour) => rows.reduce((sum, row) => sum + (row.hour === hour) * row[amount], 0);
  const quietest = largest(range(0, 5), (hour) => -total(hour));
  const day = range(1, 24).map((n) => (quietest + n) % 24);
  return day.slice(day.findIndex(total), day.findLastIndex(total) + 1);
}

// An axis that hugged the values would make a point or two look like a cliff.
const roundedSpan = (shares) => [
  Math.max(0, Math.floor(20 * Math.min(...shares) - 0.5) / 20),
  Math.min(1, Math.ceil(20 * Math.max(...shares) + 0.5) / 20),
];

function matrix(cells, tip, x, y, rowHeight) {
  return {
    data: withTips(
      cells.map((cell) => ({ ...cell, minutes: cell.per_day_s / 60 })),
      tip,
    ),
    height: rowHeight * y.scale.domain.length,
    mark: { type: "rect", stroke: "white", strokeWidth: 2, cornerRadius: 3 },
    encoding: {
      x: { type: "ordinal", ...x },
      y: { type: "ordinal", ...y },
      color: quantity("minutes", ["Minutes", "a day"], {
        scale: { zero: true, range: "heatmap" },
        legend: { gradientLength: 90, tickCount: 3 },
      }),
      ...TIP,
    },
  };
}

const CHARTS = {
  hours: ({ hours }) => ({
    data: withTips(hours, (row) => ({
      "Hour from": clockHour(row.hour),
      [PUNCTUALITY]: percent(row.within_3min),
    })),
    height: 100,
    mark: { type: "line", color: colour.forecast, point: { color: colour.forecast, size: 24 } },
    encoding: {
      x: {
        field: "hour",
        type: "ordinal",
        title: null,
        scale: { domain: hoursOfService(hours, "n_events") },
        axis: { ...SPARSE_LABELS, labelExpr: "format(datum.value, '02') + ':00'" },
      },
      y: share("within_3min", PUNCTUALITY, { domain: roundedSpan(hours.map((row) => row.within_3min)) }),
      ...TIP,
    },
  }),

  backtest: ({ days }) => ({
    data: withTips(
      days.map((day) => ({ ...day, name: dayName(day.service_date) })),
      (day) => ({
        Day: fullDayName(day.service_date),
        Forecast: percent(day.within_3min),
        Achieved: percent(day.observed_within_3min),
      }),
    ),
    height: 84,
    encoding: {
      x: {
        field: "name",
        type: "ordinal",
        sort: null,
        title: null,
        scale: { paddingInner: 0.25 },
        axis: SPARSE_LABELS,
      },
      y: share("within_3min", PUNCTUALITY, { zero: false }),
      ...TIP,
    },
    layer: [
      ...(days[0].within_3min_p10 == null
        ? []
        : [
            {
              mark: { type: "bar", color: colour.forecast, opacity: 0.15 },
              encoding: { y: { field: "within_3min_p10" }, y2: { field: "within_3min_p90" } },
            },
          ]),
      { mark: { type: "tick", color: colour.forecast, thickness: 2, opacity: 1 } },
      {
        mark: { type: "circle", color: colour.recorded, size: 42, opacity: 1 },
        encoding: { y: { field: "observed_within_3min" } },
      },
    ],
  }),

  heat: ({ cells, order }) =>
    matrix(
      cells,
      (cell) => ({
        Location: cell.location,
        "Hour from": clockHour(cell.hour),
        "Knock-on a day": duration(cell.per_day_s),
      }),
      {
        field: "hour",
        title: "Hour of the day",
        scale: { domain: hoursOfService(cells, "per_day_s") },
        axis: { labelAngle: 0, format: "02", labelOverlap: true },
      },
      { field: "location", title: null, scale: { domain: order } },
      26,
    ),

  lines: ({ cells, causing, affected }) =>
    matrix(
      cells,
      (cell) => ({
        Line: cell.causing,
        "Holds up": cell.affected,
        "Knock-on a day": duration(cell.per_day_s),
      }),
      {
        field: "affected",
        title: "Line held up",
        scale: { domain: affected },
        axis: { orient: "top", labelAngle: 0, labelLimit: { expr: "bandwidth('x') - 4" } },
      },
      { field: "causing", title: "Line in the way", scale: { domain: causing } },
      26,
    ),

  capacity: ({ spec }) => ({ ...spec, title: undefined, height: 280 }),

  changes: ({ groups }) => ({
    data: withTips(groups, (group) => ({
      Name: group.name,
      "Change in mean delay": `${group.change_s.toFixed(1)} s`,
    })),
    height: 24 * groups.length,
    encoding: {
      y: { field: "name", type: "ordinal", sort: null, title: null, scale: { paddingInner: 0.35 } },
      x: quantity("change_s", "Change in mean delay (s)", { axis: { format: "~f", tickCount: 5 } }),
      ...TIP,
    },
    layer: [
      {
        mark: "bar",
        encoding: {
          color: {
            condition: { test: "datum.change_s > 0", value: colour["knock-on"] },
            value: colour.forecast,
          },
        },
      },
      ...(groups[0].low_s == null
        ? []
        : [
            {
              mark: { type: "rule", color: colour.ink },
              encoding: { x: { field: "low_s" }, x2: { field: "high_s" } },
            },
          ]),
    ],
  }),

  days({ days }) {
    const DAY_MS = 86400000;
    const bars = (field, y2, color) => ({
      mark: { type: "rect", color },
      encoding: { y: quantity(field, "Events a day", { axis: { tickCount: 4 } }), y2 },
    });
    return {
      data: withTips(
        days.map((day) => ({
          ...day,
          from: Date.parse(day.service_date) - 0.42 * DAY_MS,
          to: Date.parse(day.service_date) + 0.42 * DAY_MS,
        })),
        (day) => ({
          Day: fullDayName(day.service_date),
          Events: day.n_events,
          "With an actual time": day.n_measured,
        }),
      ),
      height: 130,
      encoding: {
        x: {
          field: "from",
          type: "temporal",
          title: null,
          scale: { type: "utc" },
          axis: { grid: false, format: "%-d %b %Y", tickCount: Math.min(8, days.length) },
        },
        x2: { field: "to" },
        ...TIP,
      },
      layer: [
        bars("n_measured", { datum: 0 }, colour.faint),
        bars("n_events", { field: "n_measured" }, colour["knock-on"]),
      ],
    };
  },
};
