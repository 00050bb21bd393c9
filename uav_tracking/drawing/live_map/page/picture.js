// Draws the feed on one canvas over the Leaflet map, which keeps a thousand tracks quick.

const INK = "#111", OLD = "#6b6b6b", TRACK = "#d55e00", LAST_SEEN = "#7b3294", DRONE = "#0060a0";
// The scene's colours, made stronger for sunlight. From the bottom up.
const SHAPES = {
  searched: { fill: "#5fa83c30", key: "Partly searched" },
  well_searched: { fill: "#5fa83c48", key: "Well searched" },
  area: { stroke: "#444", width: 1.5, key: "Area to search" },
  sensor_paths: { stroke: "#4f94c4", width: 1.5, key: "Drone's path" },
  footprints: { stroke: DRONE, width: 1.5, dashes: [4, 3], key: "In view now" },
  next_legs: { stroke: DRONE, width: 3, dashes: [9, 4], key: "Next leg" },
  trails: { stroke: "#c9679f", width: 2.5, key: "Target's trail" },
};
// Past CROWD symbols in view they are drawn plainly. Slower than MOVING m/s, a heading is noise.
const CROWD = 150, MAX_LABELS = 40;
export const MOVING = 0.3;

// A context whose units are CSS pixels, on a cleared canvas.
function cleared(canvas, width, height) {
  const ratio = window.devicePixelRatio || 1;
  canvas.width = width * ratio;
  canvas.height = height * ratio;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.lineJoin = "round";
  return pen;
}

function paint(pen, lines, { fill, stroke, width = 1, dashes = [] }) {
  pen.beginPath();
  for (const line of lines) {
    line.forEach(({ x, y }, index) => (index ? pen.lineTo(x, y) : pen.moveTo(x, y)));
    if (fill && stroke) pen.closePath();
  }
  finish(pen, fill, stroke, width, dashes);
}

function finish(pen, fill, stroke, width, dashes = []) {
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
  pen.setLineDash(dashes);
  if (fill) pen.fill();
  if (stroke) pen.stroke();
}

function disc(pen, { x, y }, radius, fill, stroke, width) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  finish(pen, fill, stroke, width);
}

// Corners, each given as [right, ahead], about a point that faces a compass heading.
function turned(at, heading, corners) {
  const sin = Math.sin((heading * Math.PI) / 180), cos = Math.cos((heading * Math.PI) / 180);
  return corners.map(([right, ahead]) => ({
    x: at.x + right * cos + ahead * sin,
    y: at.y + right * sin - ahead * cos,
  }));
}

function ellipse(pen, at, { ellipse_major, ellipse_minor, ellipse_heading }, scale, colour) {
  const turn = (ellipse_heading * Math.PI) / 180;
  pen.beginPath();
  pen.ellipse(at.x, at.y, ellipse_minor * scale, ellipse_major * scale, turn, 0, 2 * Math.PI);
  finish(pen, `${colour}22`, colour, 1.5, colour === OLD ? [5, 4] : []);
}

// From the bottom up.
const SYMBOLS = {
  last_seen(pen, at, _, isOld) {
    const diamond = turned(at, 0, [[0, 9], [9, 0], [0, -9], [-9, 0]]);
    paint(pen, [diamond], { fill: "#fff", stroke: isOld ? OLD : LAST_SEEN, width: 3.5 });
  },
  drones(pen, at, { heading }, isOld) {
    const dart = [[0, 14], [10, -10], [0, -5], [-10, -10]];
    const square = [[9, 9], [9, -9], [-9, -9], [-9, 9]];
    const outline = turned(at, heading ?? 0, heading === null ? square : dart);
    paint(pen, [outline], { fill: isOld ? OLD : DRONE, stroke: "#fff", width: 2 });
  },
  tracks(pen, at, { speed, heading }, isOld) {
    const ink = isOld ? OLD : INK, arrow = [[[0, 0], [0, 26]], [[-5, 19], [0, 26], [5, 19]]];
    if (speed >= MOVING) {
      paint(pen, arrow.map((line) => turned(at, heading, line)), { stroke: ink, width: 2.5 });
    }
    disc(pen, at, 8, isOld ? "#fff" : TRACK, ink, 2);
  },
};

// Each name goes on a side of its symbol where it covers nothing, or is left out.
function writeLabels(pen, marks, page) {
  const taken = marks.map(({ at }) => L.bounds(at.subtract([8, 8]), at.add([8, 8])));
  pen.font = "bold 15px system-ui, sans-serif";
  Object.assign(pen, { textBaseline: "middle", strokeStyle: "#fff", lineWidth: 4 });
  pen.setLineDash([]);
  for (const { at, thing, isOld } of marks.slice(0, MAX_LABELS)) {
    const width = pen.measureText(thing.label).width, beside = [[17, -9], [-17 - width, -9]];
    if (thing.speed >= MOVING && thing.heading < 180) beside.reverse(); // Away from its arrow.
    const box = [...beside, [-width / 2, 16], [-width / 2, -34]]
      .map((offset) => L.bounds(at.add(offset), at.add(offset).add([width, 18])))
      .find((each) => page.contains(each) && !taken.some((other) => other.overlaps(each)));
    if (!box) continue;
    taken.push(box);
    pen.fillStyle = isOld ? OLD : thing.layer === "drones" ? DRONE : INK;
    pen.strokeText(thing.label, box.min.x, box.min.y + 10);
    pen.fillText(thing.label, box.min.x, box.min.y + 10);
  }
}

// Squares of a round size, with a corner at `anchor`. Returns their side in metres.
function drawGrid(pen, anchor, scale, size) {
  const power = 10 ** Math.floor(Math.log10(60 / scale));
  const side = power * [1, 2, 5, 10].find((step) => step * power * scale >= 60);
  const step = side * scale, lines = [];
  for (let x = anchor.x % step; x < size.x; x += step) lines.push([{ x, y: 0 }, { x, y: size.y }]);
  for (let y = anchor.y % step; y < size.y; y += step) lines.push([{ x: 0, y }, { x: size.x, y }]);
  paint(pen, lines, { stroke: "#00000024" });
  return side;
}

// `view` has the shapes and things to draw. Returns the grid's side, and the symbols in sight.
export function drawPicture(canvas, map, view) {
  const size = map.getSize(), pen = cleared(canvas, size.x, size.y);
  const corner = map.project(map.containerPointToLatLng([0, 0]));
  const pixel = (place) => map.project(place).subtract(corner);
  const middle = map.getCenter(), beside = map.unproject(map.project(middle).add([1, 0]));
  const scale = 1 / map.distance(middle, beside); // Pixels in a metre.
  const side = drawGrid(pen, pixel(view.origin), scale, size);
  const page = L.bounds([0, 0], size);
  const all = view.things.map((thing) => ({
    thing,
    at: pixel(thing.place),
    isOld: view.isOld || thing.isOld,
    isChosen: thing.id === view.chosen,
  }));
  const marks = all.filter(({ at }) => page.contains(at)).sort((a, b) => b.isChosen - a.isChosen);
  const isCrowded = marks.length > CROWD;
  for (const [layer, look] of Object.entries(SHAPES)) {
    if (isCrowded && layer === "trails") continue;
    const lines = (view.shapes[layer] ?? []).map((line) => line.map(pixel));
    const inSight = lines.filter((line) => page.intersects(L.bounds(line)));
    paint(pen, inSight, view.isOld && look.stroke ? { ...look, stroke: "#aaa" } : look);
  }
  // In a crowd, targets are plain dots, under the drones and the chosen one.
  const standsOut = ({ thing, isChosen }) => !isCrowded || isChosen || thing.layer === "drones";
  for (const { at, thing, isOld } of marks.filter((mark) => !standsOut(mark))) {
    disc(pen, at, 3.5, isOld ? OLD : thing.layer === "tracks" ? TRACK : LAST_SEEN);
  }
  for (const { at, thing, isOld } of all.filter(standsOut)) {
    const reach = L.point(1, 1).multiplyBy(thing.ellipse_major * scale);
    if (reach.x > 4 && page.intersects(L.bounds(at.subtract(reach), at.add(reach)))) {
      ellipse(pen, at, thing, scale, isOld ? OLD : TRACK);
    }
  }
  const full = marks.filter(standsOut);
  for (const [layer, symbol] of Object.entries(SYMBOLS)) {
    const own = full.filter(({ thing }) => thing.layer === layer);
    for (const { at, thing, isOld } of own) symbol(pen, at, thing, isOld);
  }
  if (marks[0]?.isChosen) {
    disc(pen, marks[0].at, 13, null, INK, 6);
    disc(pen, marks[0].at, 13, null, "#ffd23f", 3);
  }
  writeLabels(pen, full, page);
  return { side, marks };
}

// The key's entries, by the layer that each explains, drawn as the map draws them.
export function keySamples() {
  const at = { x: 15, y: 15 }, box = turned(at, 0, [[12, 9], [12, -9], [-12, -9], [-12, 9]]);
  const uncertain = { ellipse_major: 13, ellipse_minor: 8, ellipse_heading: 60 };
  const samples = [
    ["tracks", "Target", (pen) => SYMBOLS.tracks(pen, at, {})],
    ["tracks", "95% sure within", (pen) => ellipse(pen, at, uncertain, 1, TRACK)],
    ["last_seen", "Last seen here", (pen) => SYMBOLS.last_seen(pen, at, {})],
    ["drones", "Drone", (pen) => SYMBOLS.drones(pen, at, { heading: 45 })],
    ...Object.entries(SHAPES).reverse().map(([layer, look]) => [layer, look.key, (pen) => {
      if (layer === "well_searched") paint(pen, [box], SHAPES.searched);
      paint(pen, [look.fill ? box : [box[0], box[2]]], look);
    }]),
    ["searched", "Not searched", (pen) => paint(pen, [box], { fill: "#fff", stroke: "#aaa" })],
  ];
  return samples.map(([layer, words, draw]) => {
    const canvas = document.createElement("canvas");
    draw(cleared(canvas, 30, 30));
    return { layer, words, canvas };
  });
}
