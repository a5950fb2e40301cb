// The topology drawn by Cytoscape. Element ids are "n" or "l" and then the node's or link's id.

import cytoscape from "../../vendor/cytoscape.js";
import { outageOf } from "../load.js";
import { fitInto, shapeOf } from "./layout.js";
import { mapStyle } from "./style.js";

const MAX_ZOOM = 7;
const ROOM_FOR_A_NAME_PX2 = 4000;
const ROOM_FOR_A_NUMBER_PX2 = 2500;
const SHORT_LABELS = { maintenance: "M" }; // As in the calendar. The word would hide the link.

export class MapCanvas {
  /**
   * `onPick(kind, id)` is called for a click on a "node" or a "link", or with no kind elsewhere.
   */
  constructor(container, nodes, links, onPick) {
    this.container = container;
    this.naming = "inside";
    this.shape = shapeOf(nodes, links);
    this.graph = cytoscape({
      container,
      elements: [
        ...nodes.map(({ id }) => ({ data: { id: `n${id}`, name: id } })),
        ...links.map(({ id, source, target }) => edge(`l${id}`, source, target, { name: id })),
      ],
      layout: { name: "preset", fit: false },
      minZoom: 1,
      maxZoom: MAX_ZOOM,
      autoungrabify: true,
      autounselectify: true,
      boxSelectionEnabled: false,
    });
    this.graph.on("tap", ({ target }) => {
      if (target === this.graph) onPick();
      else onPick(target.isNode() ? "node" : "link", target.data("name"));
    });
    this.graph.on("mouseover", "*", ({ target }) => (container.title = target.data("name")));
    this.graph.on("mouseout", "*", () => container.removeAttribute("title"));
    this.graph.on("zoom", () => this.restyle());
    // Cytoscape caches its container's position, which a new notice above it can change.
    container.onpointerdown = () => this.graph.resize();
    this.resizes = new ResizeObserver(() => this.place());
    this.resizes.observe(container);
    this.place();
  }

  destroy() {
    this.resizes.disconnect();
    this.graph.destroy();
  }

  /** Lay the nodes out to fill the container at a zoom of 1. */
  place() {
    const { clientWidth: width, clientHeight: height } = this.container;
    if (!width || !height) return;
    const room = (width * height) / this.shape.size;
    const short = [...this.shape.keys()].every((id) => id.length <= 2);
    if (short && room > ROOM_FOR_A_NUMBER_PX2) this.naming = "inside";
    else this.naming = room > ROOM_FOR_A_NAME_PX2 ? "below" : "zoomed";
    const margin = this.naming === "below" ? { x: 54, y: 30 } : { x: 24, y: 22 };
    const points = fitInto(this.shape, width, height, margin);
    this.graph.resize();
    this.graph.nodes().positions((node) => points.get(node.data("name")));
    this.restyle();
  }

  fit() {
    this.graph.zoom(1).pan({ x: 0, y: 0 });
  }

  zoomBy(factor) {
    const level = Math.min(MAX_ZOOM, this.graph.zoom() * factor);
    const middle = { x: this.graph.width() / 2, y: this.graph.height() / 2 };
    if (level < 1.01) this.fit();
    else this.graph.zoom({ level, renderedPosition: middle });
  }

  panBy(x, y) {
    this.graph.panBy({ x, y });
  }

  restyle() {
    // Until it is zoomed in, the wheel and a swipe scroll the page as they do anywhere else.
    const zoomed = this.graph.zoom() > 1;
    this.graph.userZoomingEnabled(zoomed).userPanningEnabled(zoomed);
    this.graph.style(mapStyle(this.graph.zoom(), this.naming));
  }

  /**
   * Give each link the `{level, label}` of `lookOf`, mark the nodes that are `unreachable`, and
   * highlight what is `chosen`: `{nodes, links}` as ids, a `backup` and what has `failed` in the same
   * form, and `throttled` connections as `{name, nodes}`. The first and last of the nodes stand out,
   * unless it names other `ends`.
   */
  show(links, lookOf, unreachable, chosen) {
    const emphases = new Map([
      ...(chosen.backup?.links ?? []).map((id) => [id, "backup"]),
      ...chosen.links.map((id) => [id, "chosen"]),
      ...(chosen.failed?.links ?? []).map((id) => [id, "failed"]),
    ]);
    const ends = chosen.ends ?? [chosen.nodes[0], chosen.nodes.at(-1)];
    this.graph.batch(() => {
      for (const link of links) {
        const element = this.graph.getElementById(`l${link.id}`);
        const [{ level, label: load }, outage] = [lookOf(link), outageOf(link)];
        const emphasis = emphases.get(link.id) ?? (emphases.size && "faded");
        const label = emphasis === "failed" ? "✕" : (SHORT_LABELS[outage] ?? outage ?? load);
        if (element.data("label") !== label) element.data("label", label);
        element.classes([outage ?? level, emphasis].filter(Boolean));
      }
      for (const node of this.graph.nodes()) {
        const name = node.data("name");
        const classes = [
          chosen.nodes.includes(name) && "chosen",
          chosen.failed?.nodes.includes(name) && "failed",
          ends.includes(name) && "end",
          unreachable.includes(name) && "unreachable",
        ];
        node.classes(classes.filter(Boolean));
      }
      this.showThrottled(chosen.throttled ?? []);
    });
  }

  showThrottled(connections) {
    const drawing = JSON.stringify(connections);
    if (drawing === this.throttled) return;
    this.throttled = drawing;
    this.graph.remove(".throttled");
    connections.forEach(({ name, nodes }, index) => {
      // The path is from an earlier topology.
      if (!nodes.every((node) => this.shape.has(node))) return;
      const hops = nodes.slice(1).map((node, hop) => {
        const label = hop === Math.floor((nodes.length - 1) / 2) ? name : "";
        return edge(`s${index}-${hop}`, nodes[hop], node, { label });
      });
      this.graph.add(hops).addClass("throttled");
    });
  }
}

const edge = (id, source, target, data) => ({
  data: { id, source: `n${source}`, target: `n${target}`, ...data },
});
