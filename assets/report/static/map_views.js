// What the map can show. A view gives each place a `value` to rank it by, and colours places and stretches.

const WARM = ["#fbe3cb", "#f6c08c", "#e98d3c", "#b84400"];
const COOL = ["#cfe5f3", "#6fb3de", colour.forecast, "#00507d"];
const RULE = "#c3cbd4";

function ramp(colours, low, high, words) {
  const blend = (part) => {
    const step = Math.min(colours.length - 2, Math.floor(part * (colours.length - 1)));
    const weight = 100 * (part * (colours.length - 1) - step);
    return `color-mix(in srgb, ${colours[step + 1]} ${weight.toFixed()}%, ${colours[step]})`;
  };
  return {
    colours,
    ends: [words(low), words(high)],
    of: (value) => blend(Math.min(1, Math.max(0, (value - low) / (high - low || 1)))),
  };
}

const most = (rows, name) => Math.max(0, ...rows.map((row) => Math.abs(row[name] ?? 0)));
const minutesADay = (minutes) => `${duration(minutes < 5 ? 60 * minutes : 60 * Math.round(minutes))} a day`;
const signed = (seconds) => `${seconds > 0 ? "+" : ""}${seconds.toFixed(1)} s`;
const isChange = ({ verdict }) => verdict === "better" || verdict === "worse";

function changeInWords({ verdict, change_s, margin_s }) {
  if (!verdict) return "in only one of the two";
  if (verdict === "same") return "none";
  const margin = margin_s ? ` ± ${margin_s.toFixed(1)}` : "";
  return signed(change_s) + margin + (verdict === "noise" ? ", only noise" : "");
}

function punctualityView({ places, stretches }, name, title) {
  // A place that hardly any train reaches would set the scale.
  const usual = places.reduce((sum, place) => sum + place.n_events, 0) / places.length;
  const counts = (place) => place[name] != null && place.n_events >= 0.1 * usual;
  const [low, high] = roundedSpan(places.filter(counts).map((place) => place[name]));
  const scale = ramp([...WARM.slice(1).reverse(), "#e9e4d8", COOL[1]], low, high, (share) => `${Math.round(100 * share)}%`);
  return {
    title,
    scale,
    heading: "Least punctual",
    value: (place) => (counts(place) ? 1 - place[name] : 0),
    words: (place) => percent(place[name]),
    radius: () => 5.5,
    fill: (place) => (place[name] == null ? "white" : scale.of(place[name])),
    stroke: (stretch) => (name in stretches[0] ? scale.of(stretch[name]) : RULE),
  };
}

const MAP_VIEWS = {
  punctuality: (data) => punctualityView(data, "within_3min", "Events within 3 minutes"),
  measure: (data) => punctualityView(data, "punctuality", `Share of ${data.measure}`),

  knockOn({ places, stretches }) {
    // One bad branch must not leave all the rest pale.
    const high = stretches.map((stretch) => stretch.knock_on_s).sort((a, b) => a - b)[Math.floor(0.9 * stretches.length)];
    const scale = ramp(WARM, 0, high, (seconds) => duration(seconds) + (seconds ? " or more" : ""));
    const worst = most(places, "held_min_per_day") || 1;
    return {
      title: "Lines: the knock-on delay that a train carries. Circles: where it arises.",
      scale,
      heading: "Most arises at",
      value: (place) => place.held_min_per_day,
      words: (place) => minutesADay(place.held_min_per_day),
      radius: (place) => Math.max(2.5, 17 * Math.sqrt(place.held_min_per_day / worst)),
      fill: (place) => (place.held_min_per_day > worst / 20 ? "#5a6675d0" : "white"),
      stroke: (stretch) => scale.of(stretch.knock_on_s),
    };
  },

  load({ stretches }) {
    const scale = ramp(COOL, 0, most(stretches, "peak"), String);
    return {
      title: "Trains in the busiest hour, in both directions",
      scale,
      heading: "Busiest beside",
      value: (place) => place.peak,
      words: (place) => `${place.peak} an hour`,
      radius: () => 4,
      fill: () => "white",
      stroke: (stretch) => scale.of(stretch.peak),
    };
  },

  change({ places }) {
    const limit = Math.max(1, most(places.filter(isChange), "change_s"));
    const scale = ramp([COOL[2], COOL[1], "#f1f1f1", WARM[2], WARM[3]], -limit, limit, signed);
    return {
      title: "Change in mean delay. Hollow: no change, or only noise.",
      scale,
      heading: "Largest changes",
      value: (place) => (isChange(place) ? Math.abs(place.change_s) : 0),
      words: (place) => signed(place.change_s),
      radius: (place) => (isChange(place) ? 5 + 8 * Math.sqrt(Math.abs(place.change_s) / limit) : 3.5),
      fill: (place) => (isChange(place) ? scale.of(place.change_s) : "white"),
      stroke: ({ ends }) =>
        ends.every(isChange) && ends[0].verdict === ends[1].verdict
          ? scale.of((ends[0].change_s + ends[1].change_s) / 2)
          : "#dde2e7",
    };
  },
};
