// What all charts share: colours, words for figures, reading their data, and drawing.

const pageStyle = getComputedStyle(document.body);
const colour = new Proxy({}, { get: (_, name) => pageStyle.getPropertyValue(`--${name}`).trim() });

const text = {
  labelFontSize: 12,
  titleFontSize: 12,
  labelColor: colour.muted,
  titleColor: colour.muted,
  titleFontWeight: 400,
};
const THEME = {
  font: pageStyle.fontFamily,
  background: "transparent",
  view: { stroke: null },
  axis: {
    ...text,
    gridColor: "#edf0f3",
    domain: false,
    ticks: false,
    labelPadding: 6,
    titlePadding: 8,
    labelLimit: 170,
  },
  axisQuantitative: { tickCount: 7 },
  legend: text,
  range: {
    category: [colour.forecast, "#e69f00", "#009e73", "#cc79a7"],
    heatmap: ["#fdf3e9", "#f0a35e", colour["knock-on"], "#6b2a00"],
  },
};

function duration(seconds) {
  if (seconds == null) return "not recorded";
  const whole = Math.round(Math.abs(seconds));
  const sign = seconds < 0 && whole ? "-" : "";
  if (whole >= 3600) return `${sign}${Math.floor(whole / 3600)} h ${String(Math.floor(whole / 60) % 60).padStart(2, "0")} min`;
  if (whole && whole % 60 === 0) return `${sign}${whole / 60} min`;
  return (
    sign +
    (whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${String(whole % 60).padStart(2, "0")} s`)
  );
}
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const clockHour = (hour) => `${String(hour).padStart(2, "0")}:00`;
const range = (from, to, step = 1) =>
  Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, n) => from + n * step);

function largest(items, size) {
  const sizes = items.map(size);
  return items[sizes.indexOf(Math.max(...sizes))];
}

function clockOf({ timezone, midnight_s }) {
  const format = new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit", timeZone: timezone });
  return (seconds) => format.format(1000 * (midnight_s + seconds));
}

// Children that are not elements become text.
function html(kind, ...children) {
  const element = document.createElement(kind);
  element.append(...children);
  return element;
}
const figure = (words) => Object.assign(html("td", words), { className: "n" });
const tableRow = (...cells) => html("tr", ...cells.map((cell) => (cell.tagName === "TD" ? cell : html("td", cell))));

function trainLink(name) {
  const link = Object.assign(html("a", name), { href: "#trains" });
  link.dataset.train = name;
  return link;
}

// Frames come by column and are turned into rows.
function readData(element) {
  const data = JSON.parse(element.querySelector("script").textContent);
  for (const [name, value] of Object.entries(data)) {
    if (!value?.columns) continue;
    const columns = Object.entries(value.columns);
    data[name] = columns[0][1].map((_, place) => {
      const row = {};
      for (const [column, values] of columns) row[column] = values[place];
      return row;
    });
  }
  return data;
}

const quantity = (field, title, more = {}) => ({ field, title, type: "quantitative", ...more });
const share = (field, title, scale = {}) =>
  quantity(field, title, { scale, axis: { format: ".0%", tickCount: 4 } });
// Names from data travel only as values: never as field names, and never in expressions.
const withTips = (rows, tip) => ({ values: rows.map((row) => ({ ...row, tip: tip(row) })) });
const TIP = { tooltip: { field: "tip" } };

const views = new Map();

// `specify` gives a specification, or words if there is nothing to draw. It is asked again at each new width.
async function draw(element, specify) {
  const width = element.clientWidth;
  const spec = specify();
  const holder = document.createElement("div");
  let view;
  if (typeof spec === "string") {
    Object.assign(holder, { className: "nothing", textContent: spec });
  } else {
    const fitted = { ...spec, width, autosize: { type: "fit-x", contains: "padding" }, config: THEME };
    ({ view } = await vegaEmbed(holder, fitted, { mode: "vega-lite", renderer: "svg", actions: false }));
  }
  views.get(element)?.view?.finalize();
  views.set(element, { width, specify, view });
  element.replaceChildren(holder);
}
