// The map's Cytoscape stylesheet, in the page's colours.

import { LEVELS } from "../load.js";
import { colour } from "../theme.js";

/**
 * Sizes are divided by the zoom, so that zooming in spreads nodes out and does not inflate them.
 * `naming` says where node names go: "inside", "below", or "zoomed" where there are too many.
 */
export function mapStyle(zoom, naming) {
  const px = (size) => size / zoom;
  const [ink, surface, accent] = ["ink", "surface", "accent"].map(colour);
  const text = { color: ink, "font-family": getComputedStyle(document.body).fontFamily };
  const rule = (selector, style) => ({ selector, style });
  const thin = naming === "zoomed" ? 0.6 : 1;
  const size = px({ inside: 22, below: 11, zoomed: 6 }[naming]);
  return [
    rule("core", { "active-bg-opacity": 0 }),
    rule("node", {
      ...text,
      width: size,
      height: size,
      label: naming === "zoomed" && zoom < 2.5 ? "" : "data(name)",
      "font-size": px(11),
      "background-color": surface,
      "border-color": colour("quiet"),
      "border-width": px(1.25),
      "overlay-opacity": 0,
      ...(naming === "inside" ? { "text-valign": "center" } : labelBelow(px, surface)),
    }),
    rule("edge", {
      ...text,
      "curve-style": "bezier",
      "control-point-step-size": px(30),
      "font-size": px(10),
      "font-weight": 600,
      "text-background-color": surface,
      "text-background-opacity": 1,
      "text-background-padding": px(2),
      "text-background-shape": "round-rectangle",
      "overlay-opacity": 0,
    }),
    rule("edge[label]", { label: "data(label)" }),
    rule("edge.full", { label: (edge) => (lengthOf(edge) > px(70) ? edge.data("label") : "") }),
    ...LEVELS.map(({ name, width }) =>
      rule(`edge.${name}`, { width: px(width * thin), "line-color": colour(`load-${name}`) }),
    ),
    rule("edge.down", { ...dashes(px, 6, 5), "line-color": ink, width: px(1.75) }),
    rule("edge.drained", { ...dashes(px, 2, 4), "line-color": colour("quiet"), width: px(2) }),
    rule("edge.maintenance", { ...dashes(px, 3, 3), "line-color": colour("warn"), width: px(5) }),
    rule("edge.faded", { "line-opacity": 0.4 }),
    rule("edge.full.faded", { label: "" }),
    rule("edge.chosen", {
      "underlay-color": accent,
      "underlay-opacity": 0.32,
      "underlay-padding": px(8),
      "z-index": 2,
    }),
    rule("edge.chosen.light", { "line-color": colour("quiet") }),
    rule("edge.backup", {
      ...dashes(px, 10, 5),
      "line-color": colour("backup"),
      width: px(4),
      "underlay-color": colour("backup"),
      "underlay-opacity": 0.14,
      "underlay-padding": px(8),
      "z-index": 2,
    }),
    rule("edge.failed", {
      ...dashes(px, 4, 4),
      label: "data(label)",
      color: colour("bad"),
      "font-size": px(15),
      "line-color": colour("bad"),
      width: px(3),
      "underlay-color": colour("bad"),
      "underlay-opacity": 0.2,
      "underlay-padding": px(8),
      "z-index": 2,
    }),
    rule("node.failed", {
      label: "data(name)",
      "background-color": colour("bad"),
      "border-color": colour("bad"),
      color: naming === "inside" ? surface : ink,
    }),
    rule("node.chosen", { label: "data(name)", "border-color": accent, "border-width": px(2.5) }),
    rule("node.end", {
      "background-color": accent,
      "font-weight": 700,
      color: naming === "inside" ? surface : ink,
    }),
    rule("node.unreachable", {
      "border-color": colour("bad"),
      "border-style": "dashed",
      "border-width": px(3),
    }),
    rule("edge.throttled", {
      ...dashes(px, 5, 3),
      "curve-style": "unbundled-bezier",
      "control-point-distances": px(-26),
      "control-point-weights": 0.5,
      "line-color": colour("throttled"),
      color: colour("throttled"),
      "text-wrap": "ellipsis",
      "text-max-width": px(110),
      width: px(2),
      events: "no",
      "z-index": 3,
    }),
  ];
}

function lengthOf(edge) {
  const [from, to] = [edge.source().position(), edge.target().position()];
  return Math.hypot(to.x - from.x, to.y - from.y);
}

const dashes = (px, on, off) => ({
  "line-style": "dashed",
  "line-dash-pattern": [px(on), px(off)],
});

const labelBelow = (px, surface) => ({
  "text-valign": "bottom",
  "text-margin-y": px(3),
  "text-wrap": "ellipsis",
  "text-max-width": px(96),
  "text-outline-color": surface,
  "text-outline-width": px(2),
});
