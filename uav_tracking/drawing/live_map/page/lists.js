// The lists beside the map. All that a run names goes in as text, never as markup.

import { MOVING } from "./picture.js";

const SHORT_LIST = 8, MAX_ROWS = 1000;
const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

export const $ = (id) => document.getElementById(id);

// Writing the same text again would drop the reader's selection.
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 100 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function length(metres) {
  const short = (value) => Number(value.toPrecision(2));
  return metres < 1000 ? `${short(metres)} m` : `${short(metres / 1000)} km`;
}

// One row of `parent` for each of `items`. Rows are kept by id, so a touch or a focus stays on one.
function fill(parent, template, items, update) {
  const rows = new Map([...parent.children].map((row) => [row.dataset.id, row]));
  const wanted = new Set(items.map((item) => item.id));
  for (const [id, row] of rows) if (!wanted.has(id)) row.remove();
  let next = parent.firstElementChild;
  for (const item of items) {
    const row = rows.get(item.id) ?? template.content.firstElementChild.cloneNode(true);
    if (row === next) next = row.nextElementSibling;
    else parent.insertBefore(row, next);
    row.dataset.id = item.id;
    update(row, item);
  }
}

function facts(target, isOld, lag) {
  const ago = `${duration(target.age + lag)} ago`;
  if (target.layer === "last_seen") return `last seen ${ago}`;
  const towards = POINTS[Math.round(target.heading / 45) % 8];
  return [
    target.ellipse_major !== null && `±${length(Math.max(target.ellipse_major, 0.01))}`,
    target.speed >= MOVING && `${towards} ${target.speed.toFixed(1)} m/s`,
    target.z !== undefined && `height ${Math.round(target.z)} m`,
    isOld && `as of ${ago}`,
  ].filter(Boolean).join(" · ");
}

// `lag` is how many seconds ago the station gave these.
export function showTargets(targets, chosen, isOld, lag) {
  const filter = $("filter"), words = filter.value.trim().toLowerCase();
  const matching = targets.filter((target) => target.title.toLowerCase().includes(words));
  const shown = matching.filter((target, index) => index < MAX_ROWS || target.id === chosen);
  const tracked = targets.filter((target) => target.layer === "tracks").length;
  const counts = [[tracked, "tracked"], [targets.length - tracked, "last seen"]];
  const said = counts.filter(([count]) => count).map((count) => count.join(" "));
  write($("count"), said.join(", ") || "none so far");
  filter.hidden = targets.length <= SHORT_LIST && !words;
  $("targets").classList.toggle("long", shown.length > SHORT_LIST);
  const selected = getSelection().isCollapsed ? null : getSelection().anchorNode;
  fill($("targets"), $("target"), shown, (row, target) => {
    row.className = target.layer;
    row.setAttribute("aria-current", target.id === chosen);
    write(row.querySelector("b"), target.title);
    write(row.querySelector("span"), facts(target, isOld, lag));
    const code = row.querySelector("code");
    // While they are selected, the coordinates hold still to be copied.
    if (!code.contains(selected)) write(code, target.coordinates);
  });
  const rest = matching.length - shown.length;
  const more = rest ? `${rest} more are on the map. Find them by name, or choose them there.` : "";
  write($("more"), words && !matching.length ? "No target has that name or class." : more);
}

export function showLinks(links, isLost, lag) {
  $("links-section").hidden = !links.length;
  const items = links.map((link, index) => ({ ...link, id: String(index) }));
  fill($("links"), $("link"), items, (row, link) => {
    const isStale = isLost || link.stale, silence = link.silence + lag;
    row.classList.toggle("stale", isStale);
    const cells = [
      link.name,
      link.rate === null || isStale ? "–" : `${Math.round(link.rate)} ${link.unit}`,
      link.loss === null || isStale ? "–" : `${Math.round(100 * link.loss)}%`,
      link.silence === null ? "never" : silence < 1.5 ? "now" : `${duration(silence)} ago`,
    ];
    cells.forEach((text, index) => write(row.children[index], text));
  });
}

// A phone reaches the map over plain HTTP, where browsers have no `navigator.clipboard`.
export function copy(button, code) {
  getSelection().selectAllChildren(code);
  const isCopied = document.execCommand("copy");
  if (isCopied) getSelection().removeAllRanges();
  write(button, isCopied ? "Copied" : "Selected");
  setTimeout(() => write(button, "Copy"), 1500);
}
