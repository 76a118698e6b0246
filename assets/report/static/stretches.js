// Cuts the day's trains to a corridor, and groups them for the diagram's controls.

// Trains differ in their timing points, so a few events off the corridor do not mean another route.
const SHORT_DETOUR = 3;
const MOST_TRACKS = 12;

// The stretches of each run that lie on the corridor. One ends where its train leaves, or turns back.
function stretchesOn(corridor, trains) {
  const places = new Map(corridor.locations.map((location, place) => [location, place]));
  const stretches = [];
  for (const train of trains) {
    let events = [];
    let nAway = 0;
    for (const event of train.events) {
      const place = places.get(event.location);
      if (place === undefined) {
        nAway++;
        continue;
      }
      const last = events.at(-1);
      const hasLeft = !last || (nAway > 0 && Math.max(nAway, Math.abs(place - last.place)) > SHORT_DETOUR);
      if (hasLeft || (place !== last.place && events.some((earlier) => earlier.place === place))) {
        events = hasLeft ? [] : [last];
        stretches.push({ train, events });
      }
      events.push({ ...event, place, position: corridor.positions[place] });
      nAway = 0;
    }
  }
  for (const stretch of stretches)
    stretch.direction = Math.sign(stretch.events.at(-1).place - stretch.events[0].place);
  return stretches.filter((stretch) => stretch.direction);
}

// A train is also in view if only its `tail` reaches into the window.
const within = (stretches, startS, lengthS, tail) =>
  stretches.filter(
    ({ events }) =>
      events[0].planned_s < startS + lengthS &&
      events.some((event) => event.planned_s + Math.max(0, event[tail] ?? 0) > startS),
  );

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

// All trains, each direction, and each track of the busiest location.
function selectionsOf(stretches, names, tracks) {
  const end = (direction) => names.at(direction > 0 ? -1 : 0);
  const passing = grouped(
    stretches.flatMap(({ events }) => events.slice(1, -1).filter((event) => event.track != null)),
    (event) => event.place,
  );
  const busiest = passing.size ? largest([...passing.keys()], (place) => passing.get(place).length) : null;
  const trackOf = ({ events }) => events.findLast((event) => event.place === busiest)?.track;
  const selections = [{ label: "Both directions", stretches, has: () => true }];
  for (const [direction, own] of grouped(stretches, (stretch) => stretch.direction)) {
    selections.push({ label: `Towards ${end(direction)}`, stretches: own, has: (one) => one.direction === direction });
    const byTrack = grouped(own, trackOf);
    const used = [...byTrack].filter(([track]) => track != null).sort((a, b) => b[1].length - a[1].length);
    for (const [track, onTrack] of used.length > 1 ? used.slice(0, MOST_TRACKS) : []) {
      selections.push({
        label: `Track ${tracks[track]} at ${names[busiest]}, towards ${end(direction)}`,
        stretches: onTrack,
        has: (one) => one.direction === direction && trackOf(one) === track,
        isTrack: true,
      });
    }
  }
  return selections;
}
