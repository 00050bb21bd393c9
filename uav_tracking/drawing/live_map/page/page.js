// Asks the station for the feed, keeps the map on it, and says how fresh it is.

import { $, copy, duration, length, showLinks, showTargets, write } from "./lists.js";
import { drawPicture, keySamples } from "./picture.js";

// In ms: between requests, until one is given up, until the station is lost, and for a notice.
const PERIOD = 500, TIMEOUT = 8000, LOST_AFTER = 4000, NOTICE = 10000;
// In m: the least that a view of everything spans, and of one target.
const LEAST_VIEW = 10, CLOSE_VIEW = 100;

const view = { origin: L.latLng(0, 0), shapes: {}, things: [], chosen: null, isOld: false };
let status = { flight: 0, links: [] };
let map, tiles, marks = [], frame, noticeTimer;
let answered = Date.now(), unansweredSince = null;
// What the view keeps in sight until the user moves it: "all", "chosen" or nothing.
let follows = "all", isMoving = false;

const key = keySamples().map(({ layer, words, canvas }) => {
  const item = $("key").appendChild(document.createElement("li"));
  item.append(canvas, words);
  return { layer, item };
});

// On the Earth the map is Web Mercator, as tiles are. Otherwise it is in metres.
function openMap() {
  map?.remove();
  const onEarth = Boolean(status.origin);
  map = L.map("map", {
    crs: onEarth ? L.CRS.EPSG3857 : L.CRS.Simple,
    ...(onEarth ? { minZoom: 2, maxZoom: 24 } : { minZoom: -14, maxZoom: 10 }),
    zoomSnap: 0,
    zoomAnimation: false, // The canvas cannot follow Leaflet's animation.
    attributionControl: false,
    trackResize: false,
  }).setView(view.origin, onEarth ? 17 : 0);
  L.control.scale({ imperial: false, maxWidth: 130 }).addTo(map);
  if (tiles && onEarth) {
    const [least, most] = tiles.zooms;
    // Far below the least level, one view would ask for thousands of tiles.
    const zooms = { minZoom: least - 2, minNativeZoom: least, maxNativeZoom: most, maxZoom: 24 };
    L.tileLayer(tiles.url, zooms).addTo(map);
    const credit = L.control.attribution({ prefix: false }).addTo(map);
    credit.getContainer().textContent = tiles.credit;
  }
  map.on("move zoom resize", redraw);
  map.on("movestart zoomstart", () => isMoving || follow(null));
  map.on("click", ({ containerPoint }) => {
    const distance = ({ at }) => at.distanceTo(containerPoint);
    const near = marks.filter((mark) => mark.thing.layer !== "drones" && distance(mark) < 28);
    choose(near.sort((a, b) => distance(a) - distance(b))[0]?.thing.id ?? null);
    document.querySelector('[aria-current="true"]')?.scrollIntoView({ block: "nearest" });
  });
}

function redraw() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    const drawn = drawPicture($("picture"), map, view);
    marks = drawn.marks;
    write($("grid"), `${status.origin ? "North" : "+y"} is up · grid ${length(drawn.side)}`);
  });
}

function follow(what) {
  follows = what;
  $("fit").setAttribute("aria-pressed", what === "all");
}

function ownMove(move) {
  isMoving = true;
  move();
  isMoving = false;
}

function square(centre, side) {
  if (status.origin) return centre.toBounds(side);
  const corner = (sign) => [centre.lat + (sign * side) / 2, centre.lng + (sign * side) / 2];
  return L.latLngBounds(corner(-1), corner(1));
}

// The view moves only when something is about to leave it, unless it is `asked` to.
function keepInSight(asked) {
  const inner = map.getBounds().pad(-0.03);
  const chosen = view.things.find((thing) => thing.id === view.chosen);
  if (follows === "chosen" && chosen && (asked || !inner.pad(-0.15).contains(chosen.place))) {
    const side = Math.max(Math.min(CLOSE_VIEW, span() / 2), 4 * chosen.ellipse_major);
    const close = asked ? map.getBoundsZoom(square(chosen.place, side)) : -Infinity;
    const zoom = Math.max(map.getZoom(), close);
    ownMove(() => map.setView(chosen.place, zoom, { animate: false }));
  } else if (follows === "all" && view.things.length) {
    const all = everything();
    const isTiny = map.getBoundsZoom(all) > map.getZoom() + 2;
    if (asked || isTiny || !inner.contains(all)) {
      // The scale and its caption cover the foot of the map.
      ownMove(() => map.fitBounds(all.pad(0.12), { animate: false, paddingBottomRight: [0, 30] }));
    }
  }
}

function everything() {
  const { area = [], searched = [], sensor_paths = [] } = view.shapes;
  const places = view.things.map((thing) => thing.place);
  const all = L.latLngBounds([places, area, searched, sensor_paths].flat(3));
  return all.extend(square(all.getCenter(), LEAST_VIEW));
}

function span() {
  const all = everything();
  return map.distance(all.getSouthWest(), all.getNorthEast());
}

function choose(id) {
  view.chosen = id;
  if (follows === "chosen") follow(null);
  show();
}

function announce(words) {
  write($("notice"), words);
  $("notice").hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("notice").hidden = true), NOTICE);
}

const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString([], { timeStyle: "short" });

function thingOf({ geometry, properties }, placeOf) {
  if (properties.layer === "drones") {
    const isOld = status.links.some(({ name, stale }) => stale && name === properties.name);
    const place = placeOf(geometry.coordinates[0]);
    return { ...properties, place, label: properties.name.slice(0, 24), isOld };
  }
  const [x, y] = geometry.coordinates, id = String(properties.track);
  const title = `${properties.class ?? (/^-?\d+$/.test(id) ? "Target" : "")} ${id}`.trim();
  const ago = properties.layer === "last_seen" ? `, ${duration(properties.age)} ago` : "";
  const label = `${properties.class?.slice(0, 16) ?? ""} ${id.slice(0, 16)}${ago}`.trim();
  const numbers = status.origin ? [y.toFixed(6), x.toFixed(6)] : [x.toFixed(2), y.toFixed(2)];
  const coordinates = numbers.join(", ");
  return { ...properties, id, title, label, coordinates, place: placeOf([x, y]) };
}

function take(feed) {
  const before = status;
  const notices = feed.status.notices.map((text) => text.charAt(0).toUpperCase() + text.slice(1));
  write($("notices"), notices.reverse().join("\n"));
  // A station that was started again has nothing yet, and the old picture is better than none.
  if (!feed.status.flight && before.flight) {
    status.stale = true;
    return;
  }
  status = feed.status;
  answered = Date.now();
  const isNew = status.began !== before.began;
  const hasMoved = String(status.origin) !== String(before.origin);
  view.origin = L.latLng(status.origin ?? [0, 0]);
  // A longitude is taken on the origin's side of the 180th meridian.
  const turns = (x) => (status.origin ? 360 * Math.round((x - view.origin.lng) / 360) : 0);
  const placeOf = ([x, y]) => L.latLng(y, x - turns(x));
  view.things = [];
  view.shapes = {};
  for (const feature of feed.features) {
    const { type, coordinates } = feature.geometry;
    if (type.endsWith("Point")) view.things.push(thingOf(feature, placeOf));
    else {
      const lines = type === "MultiPolygon" ? coordinates.flat() : coordinates;
      view.shapes[feature.properties.layer] = lines.map((line) => line.map(placeOf));
    }
  }
  if (isNew && before.flight) announce(`A new flight began at ${clock(status.began)}.`);
  if (isNew || hasMoved) {
    view.chosen = null;
    openMap();
    follow("all");
  }
  keepInSight(isNew || hasMoved);
}

// The banner's state, its first words and the rest.
function verdict(isLost, lag) {
  const old = status.flight ? `This picture is ${duration(status.age + lag)} old.` : "";
  if (isLost) return ["lost", "No connection to the station", `${old} Trying again.`];
  if (!status.flight) return ["waiting", "Waiting for the drones", "No packet has come yet."];
  if (status.stale) return ["stale", "No packets from the drones", old];
  const silent = status.links.filter((link) => link.stale).map((link) => link.name);
  const who = silent.length > 2 ? `${silent.length} drones` : silent.join(" or ");
  if (silent.length) return ["partial", `No packets from ${who}`, "The rest is live."];
  return ["live", "Live", `Flight ${status.flight}, since ${clock(status.began)}`];
}

function show() {
  const lag = (Date.now() - answered) / 1000;
  // A page that has slept has had no answer for long, but neither has it asked.
  const isLost = 1000 * lag > LOST_AFTER && Date.now() - (unansweredSince ?? Infinity) > 2 * PERIOD;
  const [state, words, detail] = verdict(isLost, lag);
  document.body.dataset.state = state;
  document.title = `${words} · Search map`;
  write($("state"), words);
  write($("detail"), detail);
  view.isOld = state === "stale" || state === "lost";
  const targets = view.things.filter((thing) => thing.layer !== "drones");
  showTargets(targets, view.chosen, view.isOld, lag);
  showLinks(status.links, view.isOld, lag);
  $("searched").hidden = !view.shapes.searched;
  for (const { layer, item } of key) {
    item.hidden &&= !(layer in view.shapes || view.things.some((thing) => thing.layer === layer));
  }
  const units = status.origin
    ? "latitude, longitude (WGS\u00a084)."
    : "x, y in metres: this run has no place on the Earth.";
  write($("units"), status.flight ? `Coordinates are ${units}` : "");
  redraw();
}

async function ask(path) {
  const request = new AbortController(), timer = setTimeout(() => request.abort(), TIMEOUT);
  try {
    return await (await fetch(path, { signal: request.signal })).json();
  } finally {
    clearTimeout(timer);
  }
}

async function poll() {
  unansweredSince ??= Date.now();
  try {
    if (tiles === undefined) tiles = await ask("tiles.json");
    take(await ask("tracks.geojson"));
    unansweredSince = null;
    show();
  } catch (error) {
    console.debug(error); // The banner says so once it lasts.
  }
  setTimeout(poll, PERIOD);
}

$("fit").addEventListener("click", () => {
  follow("all");
  keepInSight(true);
});
$("filter").addEventListener("input", show);
$("targets").addEventListener("click", ({ target }) => {
  const row = target.closest("li");
  if (target.matches(".copy")) return copy(target, row.querySelector("code"));
  choose(row.dataset.id);
  follow("chosen");
  keepInSight(true);
});
new ResizeObserver(() => {
  ownMove(() => map.invalidateSize({ animate: false }));
  keepInSight(false);
}).observe($("map"));

for (const { item } of key) item.hidden = true;
openMap();
setInterval(() => Date.now() - answered > LOST_AFTER / 2 && show(), 2 * PERIOD);
poll();
