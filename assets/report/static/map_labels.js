// Finds room on the map for as many names as fit, by keeping a grid of what is taken.

const CELL = 3;
const LABEL_HEIGHT = 11;
// Where a name may go: the way from its place, how it is anchored, and its slope in degrees.
const LABEL_SPOTS = [
  [1, 0, "start", 0],
  [-1, 0, "end", 0],
  [0, -1, "middle", 0],
  [0, 1, "middle", 0],
  [0.8, -0.8, "start", 0],
  [-0.8, 0.8, "end", 0],
  [0.8, 0.8, "start", 0],
  [-0.8, -0.8, "end", 0],
  [0, -1, "start", 0],
  [0, 1, "end", 0],
  [0, 1, "start", 0],
  [0, -1, "end", 0],
  [0.7, -0.8, "start", -45],
  [-0.7, 0.8, "end", -45],
  [0.7, 0.8, "start", 45],
  [-0.7, -0.8, "end", 45],
];
const ruler = document.createElement("canvas").getContext("2d");

class Room {
  constructor(width, height) {
    Object.assign(this, { width, height, taken: new Set(), written: new Set() });
  }

  // The cells of a band along a line; null for those off the map.
  cells(from, to, thickness) {
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
    const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
    const found = [];
    for (let along = 0; along <= length; along += CELL - 1)
      for (let across = -thickness / 2; across <= thickness / 2; across += CELL - 1) {
        const [x, y] = [from.x + along * dx - across * dy, from.y + along * dy + across * dx];
        const isOn = x >= 0 && y >= 0 && x < this.width && y < this.height;
        found.push(isOn ? Math.floor(x / CELL) + 4096 * Math.floor(y / CELL) : null);
      }
    return found;
  }

  take(from, to, thickness, isName = false) {
    for (const cell of this.cells(from, to, thickness)) {
      this.taken.add(cell);
      if (isName) this.written.add(cell);
    }
  }

  // The attributes of the text, or null if it fits nowhere. One that is `needed` may cover lines.
  place(name, point, radius, font, needed) {
    const inClear = (obstacles) => this.placeClearOf(obstacles, name, point, radius, font);
    return inClear(this.taken) ?? (needed ? inClear(this.written) : null);
  }

  placeClearOf(obstacles, name, { x, y }, radius, font) {
    ruler.font = font;
    const width = ruler.measureText(name).width;
    for (const [dx, dy, anchor, slope] of LABEL_SPOTS) {
      const at = { x: x + dx * (radius + 6), y: y + dy * (radius + (slope ? 7 : 10)) };
      const back = { start: 0, middle: width / 2, end: width }[anchor];
      const [cos, sin] = [Math.cos, Math.sin].map((part) => part((slope * Math.PI) / 180));
      const [from, to] = [-back, width - back].map((along) => ({ x: at.x + along * cos, y: at.y + along * sin }));
      if (this.cells(from, to, LABEL_HEIGHT - 3).some((cell) => cell === null || obstacles.has(cell))) continue;
      this.take(from, to, LABEL_HEIGHT + 2, true);
      return { transform: `translate(${at.x} ${at.y}) rotate(${slope})`, "text-anchor": anchor };
    }
    return null;
  }
}
