// The map with its legend and controls, and what it highlights.

import { Component } from "../../vendor/preact.js";
import { announcement } from "../announcement.js";
import { draft, edit, isStale } from "../draft.js";
import { nameOf, percent } from "../format.js";
import { html } from "../html.js";
import { levelOf, LEVELS, loadOf, outageOf } from "../load.js";
import { MapCanvas } from "../map/canvas.js";
import { choiceHref, choiceOf, go, href, NO_CHOICE } from "../route.js";
import { isTenant, state, update } from "../state.js";
import { currentTheme } from "../theme.js";
import { chosenWindow, linksIn } from "../windows.js";
import { chooseEnds } from "./availability.js";
import { chosenConnection } from "./connections.js";
import { chosenDecision } from "./decisions.js";
import { linksAt, portNamed } from "./links.js";
import { pathText, Switch } from "./parts.js";
import { chosenFailure } from "./risks.js";

const ZOOM_STEP = 1.6;
const PAN_PX = 60;
const NOTHING = { nodes: [], links: [] };
const FIELDS = [
  ["allocated_bps", "Allocated"],
  ["measured_bps", "Measured"],
];

export class NetworkMap extends Component {
  container = { current: null };

  componentDidMount() {
    this.componentDidUpdate();
  }

  componentDidUpdate() {
    const { topology, links } = state.data;
    if (this.topology !== topology) {
      this.canvas?.destroy();
      this.canvas = new MapCanvas(this.container.current, topology.nodes, topology.links, pick);
    } else if (this.theme !== currentTheme()) {
      this.canvas.restyle();
    }
    Object.assign(this, { topology, theme: currentTheme() });
    const by = field();
    this.canvas.show(links.links, (link) => lookOf(link, by), unreachableSwitches(), chosen());
  }

  componentWillUnmount() {
    this.canvas.destroy();
  }

  onKey = (event) => {
    const action = {
      "+": () => this.canvas.zoomBy(ZOOM_STEP),
      "-": () => this.canvas.zoomBy(1 / ZOOM_STEP),
      0: () => this.canvas.fit(),
      ArrowLeft: () => this.canvas.panBy(PAN_PX, 0),
      ArrowRight: () => this.canvas.panBy(-PAN_PX, 0),
      ArrowUp: () => this.canvas.panBy(0, PAN_PX),
      ArrowDown: () => this.canvas.panBy(0, -PAN_PX),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  };

  render() {
    const { nodes, links, throttled, backup, failed } = chosen();
    const marked = nodes.length ? ` Marked: ${pathText(nodes)}.` : "";
    const spare = backup?.nodes.length ? ` Its backup: ${pathText(backup.nodes)}.` : "";
    return html`
      <section id="map" class="card" aria-label="Map">
        <div
          class="canvas"
          ref=${this.container}
          role="img"
          aria-label="${isTenant() ? "The network, with the links that you use." : "The network, coloured by load. The Links list says the same in words."}${marked}${spare}"
          tabindex="0"
          onKeyDown=${this.onKey}
        />
        <div class="row map-tools">
          ${
            isMeasured() &&
            html`
            <${Switch} label="Colour by" options=${FIELDS} value=${field()} onPick=${(mapField) => update({ mapField })} />
          `
          }
          <${Legend} throttled=${throttled?.length > 0} backup=${Boolean(spare)} failed=${Boolean(failed)} detours=${Boolean(failed) && links.length > 0} />
          <div class="switch push" role="group" aria-label="Zoom">
            <button class="plain" aria-label="Zoom out" onClick=${() => this.canvas.zoomBy(1 / ZOOM_STEP)}>−</button>
            <button class="plain" aria-label="Zoom in" onClick=${() => this.canvas.zoomBy(ZOOM_STEP)}>+</button>
            <button class="plain" onClick=${() => this.canvas.fit()}>Fit</button>
          </div>
        </div>
      </section>
    `;
  }
}

function Legend({ throttled, backup, failed, detours }) {
  const outages = new Set(state.data.links.links.map(outageOf).filter(Boolean));
  const level = ({ name, width, legend }) =>
    html`<li><i class="level-${name}" style=${{ borderTopWidth: `${width}px` }} />${legend}</li>`;
  const loads = html`${!isMeasured() && html`<li>Allocated</li>`}${LEVELS.toReversed().map(level)}`;
  return html`
    <ul class="row legend small quiet" aria-label="Legend">
      ${isTenant() ? html`<li><i class="level-busy used" />you use it</li>` : loads}
      ${[...outages].map((outage) => html`<li><i class=${outage} />${outage}${outage === "maintenance" && " (M)"}</li>`)}
      ${unreachableSwitches().length > 0 && html`<li><i class="unreachable" />switch unreachable</li>`}
      ${backup && html`<li><i class="path" />path</li><li><i class="backup" />backup</li>`}
      ${failed && html`<li><i class="failed" />fails (✕)</li>`}
      ${detours && html`<li><i class="path" />new paths</li>`}
      ${throttled && html`<li><i class="throttled" />throttled</li>`}
    </ul>
  `;
}

/** The switches that are not in sync. A standby talks to no switch, so it lists none. */
function unreachableSwitches() {
  const { role, switches } = state.data.status;
  const known = (role === "leader" && switches) || [];
  return known.filter((each) => !each.in_step).map((each) => each.node);
}

const isMeasured = () =>
  !isTenant() && state.data.links.links.some((link) => link.measured_bps !== null);

const field = () => (isMeasured() ? state.mapField : "allocated_bps");

/** A tenant is not told how full a link is, and its own share of one would say little. */
function lookOf(link, by) {
  if (isTenant()) return { level: link.connections ? "busy" : "light", label: "" };
  const load = loadOf(link, by);
  const level = levelOf(load).name;
  return { level, label: level === "full" ? percent(load) : "" };
}

/** While a form with ends is open, a click on a node fills in its next end. */
function pick(kind, id) {
  const { values, changing } = draft();
  const nextEnd = ({ source, destination }) =>
    source && !destination ? { destination: id } : { source: id, destination: "" };
  if (kind === "node" && state.route.view === "availability" && isTenant()) {
    chooseEnds(nextEnd(state.ends));
  } else if (kind === "node" && state.route.view === "request" && !changing) {
    edit(nextEnd(values));
    go(href(NO_CHOICE));
  } else {
    go(kind ? choiceHref(kind, id) : href(NO_CHOICE));
  }
}

function chosen() {
  const { route, data } = state;
  switch (choiceOf(route)) {
    case "connection":
      return ofPath({ ...chosenConnection() });
    case "decision":
      return ofDecision(chosenDecision()?.decision, chosenDecision());
    case "link": {
      const link = data.links.links.find(({ id }) => id === route.link);
      return link ? { nodes: [link.source, link.target], links: [link.id] } : NOTHING;
    }
    case "port":
      return { nodes: [portNamed(route.port)?.node], links: [] };
    case "node":
      return { nodes: [route.node], links: linksAt(route.node).map(({ id }) => id) };
    case "failure":
      return ofFailure(chosenFailure());
    case "window":
      return ofWindow(chosenWindow());
    default: {
      if (route.view === "calendar") return ofWindow(announcement()?.values);
      if (route.view === "availability") return ofPath(state.ends);
      const { answer, values } = draft();
      if (route.view !== "request") return NOTHING;
      return ofDecision(isStale() ? null : answer?.decision, values);
    }
  }
}

/** What to highlight for a connection: its path and its backup, or its two ends if it has none. */
function ofPath({ path = [], links = [], source, destination, ...rest }) {
  const nodes = path.length ? path : [source, destination].filter(Boolean);
  const backup = rest.protection !== "in_use" && rest.backup_path;
  return {
    nodes,
    links,
    backup: backup
      ? { nodes: backup, links: rest.backup_links ?? linksAlong(backup, links) }
      : null,
  };
}

/** For a path that is named by nodes alone. Of parallel links, it gets the first not `taken`. */
function linksAlong(nodes, taken) {
  const between = (one, other) =>
    linksAt(one).find(
      (link) => [link.source, link.target].includes(other) && !taken.includes(link.id),
    );
  return nodes.slice(1).flatMap((node, hop) => between(nodes[hop], node)?.id ?? []);
}

/** What fails, and the paths that would take its connections. */
function ofFailure(risk) {
  if (!risk) return NOTHING;
  const failed = { links: risk.links, nodes: risk.kind === "node" ? [risk.name] : [] };
  return {
    nodes: [],
    links: risk.moved.flatMap(({ path }) => linksAlong(path, risk.links)),
    failed,
  };
}

const ofWindow = (window) =>
  window ? { nodes: window.nodes, links: linksIn(window).map(({ id }) => id), ends: [] } : NOTHING;

function ofDecision(decision, ends) {
  const isThrottled = ({ id }) => decision.throttled.some((each) => each.id === id);
  const throttled = (decision?.cag_path ?? [])
    .filter(isThrottled)
    .map((each) => ({ name: nameOf(each), nodes: each.nodes.filter((id) => !portNamed(id)) }));
  return { ...ofPath({ ...ends, ...decision }), throttled };
}
