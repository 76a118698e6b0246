// The Vega-Lite specifications of the charts that set the model against the records.

const EVIDENCE_CHARTS = {
  calibration({ curve, points }) {
    const [xTitle, yTitle] =
      curve === "probability"
        ? ["Forecast chance of being within 3 min", "Events that were within 3 min"]
        : ["Events forecast to stay under a delay", "Events that stayed under it"];
    const dots = {
      size: quantity("n_events", null, {
        legend: null,
        scale: { range: [8, curve === "probability" ? 200 : 30] },
      }),
      ...TIP,
    };
    const layer = (isOwn, color) => ({
      data: withTips(
        points.filter((point) => point.is_own === isOwn),
        (point) => ({
          Forecast: percent(point.forecast),
          Happened: percent(point.observed),
          Events: point.n_events.toLocaleString("en"),
        }),
      ),
      layer: [
        { mark: { type: "line", color, strokeWidth: 1.2 } },
        { mark: { type: "circle", color, opacity: 0.9 }, encoding: dots },
      ],
    });
    const diagonal = { values: [0, 1].map((end) => ({ forecast: end, observed: end })) };
    return {
      height: 260,
      encoding: { x: share("forecast", xTitle), y: share("observed", yTitle) },
      layer: [
        { data: diagonal, mark: { type: "line", color: colour.faint, strokeDash: [5, 4], strokeWidth: 1 } },
        layer(false, colour.faint),
        layer(true, colour.forecast),
      ],
    };
  },

  headways({ points, h_min_s, envelope_s, slope }) {
    const inMinutes = (row) => ({ ...row, planned: row.planned_s / 60, change: row.change_s / 60 });
    const lastS = 60 + Math.max(h_min_s ?? 0, ...points.map((point) => point.planned_s));
    const changes = points.map((point) => point.change_s / 60);
    const floor = (zeroS, gradient, style) => ({
      data: {
        values: [0, lastS].map((planned_s) =>
          inMinutes({ planned_s, change_s: gradient * (planned_s - zeroS) }),
        ),
      },
      mark: { type: "line", clip: true, ...style },
    });
    const layer = [
      floor(0, 0, { color: colour.faint, strokeWidth: 1 }),
      {
        data: withTips(points.map(inMinutes), (point) => ({
          "Planned headway": duration(point.planned_s),
          "Change in delay": duration(point.change_s),
          Pairs: point.n,
        })),
        mark: { type: "circle", color: colour.recorded, opacity: 0.35, clip: true, aria: false },
        encoding: { size: quantity("n", null, { legend: null, scale: { range: [9, 220] } }), ...TIP },
      },
    ];
    if (envelope_s != null)
      layer.push(
        floor(envelope_s, slope, { color: colour["knock-on"], strokeDash: [6, 4], strokeWidth: 1.5 }),
      );
    if (h_min_s != null) {
      const data = { values: [inMinutes({ planned_s: h_min_s, change_s: 0 })] };
      layer.push(
        floor(h_min_s, -1, { color: colour.forecast }),
        { data, mark: { type: "point", color: colour.forecast, fill: "white", size: 90, opacity: 1 } },
        {
          data,
          mark: {
            type: "text",
            text: duration(h_min_s),
            color: colour.forecast,
            fontSize: 12,
            fontWeight: 700,
            align: "right",
            dx: -4,
            dy: 16,
          },
        },
      );
    }
    return {
      height: 320,
      encoding: {
        x: quantity("planned", "Planned headway (min)", {
          scale: { domain: [0, lastS / 60] },
          axis: { tickMinStep: 1, tickCount: 8 },
        }),
        y: quantity("change", "Second train's delay minus the first's (min)", {
          scale: { domain: [Math.min(0, ...changes) - 1, Math.min(6, Math.max(2, ...changes) + 1)] },
        }),
      },
      layer,
    };
  },

  histogram({ bars, curves, title }) {
    const [unit, unitS] = bars.at(-1).to_s > 300 ? ["min", 60] : ["s", 1];
    const y = quantity("share", "Share of values", { axis: { format: "~%", tickCount: 5 } });
    const x = quantity("value", `${title} (${unit})`, {
      scale: { nice: false },
      axis: { grid: false, tickCount: 8 },
    });
    const families = [...new Set(curves.map((point) => point.family))];
    const family = {
      field: "family",
      type: "nominal",
      title: null,
      scale: { domain: families },
      legend: { orient: "bottom" },
    };
    return {
      height: 240,
      layer: [
        {
          data: withTips(
            bars.map((bar) => ({ ...bar, value: bar.from_s / unitS, end: bar.to_s / unitS })),
            (bar) => ({ From: duration(bar.from_s), To: duration(bar.to_s), Share: percent(bar.share) }),
          ),
          mark: { type: "rect", color: "#d0d6dd", stroke: "white" },
          encoding: { x, x2: { field: "end" }, y, y2: { datum: 0 }, ...TIP },
        },
        {
          data: { values: curves.map((point) => ({ ...point, value: point.value_s / unitS })) },
          mark: { type: "line", interpolate: "monotone" },
          encoding: { x, y, color: family, strokeDash: family },
        },
      ],
    };
  },
};
