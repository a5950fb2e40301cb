// The map in words: the lists of links and ports, and the details of one of them or of a node.

import { call } from "../api.js";
import { count, delay, number, percent, rate, rates, reading } from "../format.js";
import { html } from "../html.js";
import { isUp, levelOf, loadOf, outageOf, worstFirst } from "../load.js";
import { current } from "../poll.js";
import { choiceHref, failureHref, go, href, listHref } from "../route.js";
import { isOperating, isTenant, state } from "../state.js";
import { windowsOn } from "../windows.js";
import { Calendar } from "./calendar.js";
import { ask } from "./confirm.js";
import {
  Bar,
  ConnectionLink,
  Facts,
  hasShortNames,
  Heading,
  pageOf,
  prose,
  rowLinks,
  Rows,
  Search,
  Switch,
} from "./parts.js";

export function Links() {
  const text = state.route.find?.trim().toLowerCase() ?? "";
  const matches = ({ id, source, target, risk_groups = [] }) =>
    [id, source && `${target}-${source}`, ...risk_groups].some((name) =>
      name?.toLowerCase().includes(text),
    );
  const found = {
    link: state.data.links.links.filter(matches),
    port: state.data.ports.ports.filter(matches),
  };
  const hasPorts = state.data.ports.ports.length > 0;
  const kind = hasPorts && state.route.kind === "port" ? "port" : "link";
  const kinds = [
    [null, `Links (${number(found.link.length)})`],
    ["port", `Ports (${number(found.port.length)})`],
  ];
  const { page, pager } = pageOf(worstFirst(found[kind]), count(found[kind].length, kind));
  return html`
    <div class="row tools">
      <${Search} name="find" label="Search links and ports" placeholder=${hasPorts ? "Node, port, risk group" : "Node, risk group"} />
      ${hasPorts && html`<${Switch} label="Listed" options=${kinds} value=${kind === "port" ? kind : null} onPick=${(to) => go(href({ kind: to }))} />`}
    </div>
    <${Rows}>
      ${page.length ? html`<${Table} kind=${kind} links=${page} />` : html`<p class="empty">No ${kind} matches.</p>`}
    <//>
    ${pager}
  `;
}

function Table({ kind, links }) {
  const linkTo = rowLinks(
    kind,
    links.map(({ id }) => id),
  );
  const measured = links.some((link) => link.measured_bps !== null);
  const row = (link) => html`
    <tr key=${link.id}>
      <td>
        <div class="row"><a ...${linkTo(link.id)}>${link.id}</a><${Condition} ...${link} /></div>
        <div class="small quiet clip">${[link.delay_ms != null && delay(link.delay_ms), ...(link.risk_groups ?? [])].filter(Boolean).join(" · ")}</div>
      </td>
      <td><${Load} link=${link} /></td>
      ${measured && html`<td class="end optional">${reading(link.measured_bps)}</td>`}
      <td class="end optional spare">${number(link.connections)}</td>
      <td class="end">${link.throttled ? html`<span class="badge warn">${number(link.throttled)}</span>` : "0"}</td>
    </tr>
  `;
  return html`
    <table class=${hasShortNames() ? "" : "long-names"}>
      <thead>
        <tr>
          <th>${kind === "port" ? "Port" : "Link"}</th>
          <th class="load">${isTenant() ? "Your use" : "Allocated"}</th>
          ${measured && html`<th class="end amount optional">Measured</th>`}
          <th class="end amount optional spare">Connections</th>
          <th class="end amount">Throttled</th>
        </tr>
      </thead>
      <tbody>${links.map(row)}</tbody>
    </table>
  `;
}

function Load({ link, field = "allocated_bps" }) {
  if (!link.capacity_bps) {
    return html`<div class="row"><span class="quiet">no limit</span><span class="quiet push">${rate(link[field])}</span></div>`;
  }
  const load = loadOf(link, field);
  return html`
    <div class="row">
      <b>${percent(load)}</b><span class="quiet push">${rates(link[field], "of", link.capacity_bps)}</span>
    </div>
    <${Bar} share=${load} level=${levelOf(load).name} />
  `;
}

function Condition(link) {
  return html`
    ${!isUp(link) && html`<span class="badge bad">down</span>`}
    ${link.in_maintenance && html`<span class="badge warn">in maintenance</span>`}
    ${link.drained && html`<span class="badge warn">drained${link.in_use && ", still in use"}</span>`}
    ${!link.reachable && html`<span class="badge warn">switch unreachable</span>`}
    ${link.fault && html`<span class="badge bad">excluded</span>`}
  `;
}

const cableEnd = (node, port) => html`<a href=${choiceHref("node", node)}>${node}</a> port ${port}`;

export function LinkDetails({ id }) {
  const link = state.data.links.links.find((each) => each.id === id);
  const wiring = state.data.topology.links.find((each) => each.id === id);
  if (!link || !wiring) return html`<${Heading} title="Link ${id}" /><p>There is no such link.</p>`;
  const group = (name, index) =>
    html`${index > 0 && ", "}<a href=${isTenant() ? listHref("links", { find: name }) : failureHref("risk_group", name)}>${name}</a>`;
  const ends = [
    ["From", cableEnd(link.source, wiring.source_interface ?? wiring.source_port)],
    ["To", cableEnd(link.target, wiring.target_interface ?? wiring.target_port)],
    [
      "Delay",
      wiring.delay_ms != null &&
        `${delay(wiring.delay_ms)} one way${wiring.length_km ? `, over ${number(wiring.length_km)} km` : ""}`,
    ],
    ["Risk groups", wiring.risk_groups?.length > 0 && wiring.risk_groups.map(group)],
    ["Failure", !isTenant() && html`<a href=${failureHref("link", id)}>What it would do</a>`],
  ];
  return html`
    <${Heading} title="Link ${id}">
      <${Condition} ...${link} />
      ${
        isOperating() &&
        html`
        <button class="push" onClick=${() => toggleDrain(link)}>${link.drained ? "Put back in use" : "Drain"}</button>
      `
      }
    <//>
    ${
      (link.drained || link.in_maintenance) &&
      link.in_use &&
      html`
      <p class="notice warn">It still carries ${loadText(link)} with no other path.</p>
    `
    }
    <${Use} link=${link} filter=${{ on_link: id }} wiring=${ends} />
  `;
}

const loadText = ({ connections, backups }) =>
  [connections && count(connections, "connection"), backups && count(backups, "backup")]
    .filter(Boolean)
    .join(" and ");

export const portNamed = (id) => state.data.ports.ports.find((each) => each.id === id);

export function PortDetails({ id }) {
  const port = portNamed(id);
  const node = state.data.topology.nodes.find((each) => each.id === port?.node);
  const stated = node?.ports.find(({ name }) => name === port.name);
  if (!stated) return html`<${Heading} title="Port ${id}" /><p>There is no such port.</p>`;
  const wiring = [
    ["On", cableEnd(node.id, stated.interface ?? stated.port)],
    ["Prefixes", stated.prefixes.join(", ")],
  ];
  return html`
    <${Heading} title="Port ${id}"><${Condition} ...${port} /><//>
    <${Use} link=${port} filter=${{ at_port: id }} wiring=${wiring} />
  `;
}

/** The load of a link or a port. `filter` picks its connections from the list. */
function Use({ link, filter, wiring }) {
  const listing = (text, only) =>
    html`<a href=${listHref("connections", { ...filter, state: only })}>${text}</a>`;
  const throttledItem = (each) => html`
    <li key=${each.id} class="row">
      <${ConnectionLink} ...${each} />
      <span class="push">${rates(each.bandwidth_bps, "of", each.requested_bps)}</span>
    </li>
  `;
  const facts = [
    [isTenant() ? "Your use" : "Allocated", html`<${Load} link=${link} />`],
    [
      "Measured",
      link.measured_bps === null
        ? "no reading"
        : html`<${Load} link=${link} field="measured_bps" />`,
    ],
    ["Lent", link.borrowed_bps > 0 && `${rate(link.borrowed_bps)} to throttled connections`],
    ["Free", !isTenant() && link.capacity_bps && rate(link.capacity_bps - link.allocated_bps)],
    ["Throttleable", !isTenant() && `${rate(link.degradable_bps)} could be freed by throttling`],
    ["Carries", listing(count(link.connections, "connection"))],
    [
      "Backups",
      link.backups > 0 &&
        `${number(link.backups)}${link.backup_bps ? `, of which one failure could need ${rate(link.backup_bps)}` : ""}`,
    ],
    ...wiring,
  ];
  const calendar = html`<${Calendar} capacity=${link.capacity_bps} filter=${filter} windows=${windowsOn(link)} />`;
  const calendarLeads = state.route.view === "calendar"; // Or it would be out of sight.
  return html`
    ${link.fault && html`<p class="notice bad">${prose(link.fault)}</p>`}
    ${calendarLeads && calendar}
    <div class="columns">
      <${Facts} facts=${facts} />
      <div class="stack">
        <h3>${link.throttled ? listing(`${number(link.throttled)} throttled here`, "throttled") : "None throttled here"}</h3>
        <ul>${current("throttled")?.connections?.map(throttledItem)}</ul>
        ${!calendarLeads && calendar}
      </div>
    </div>
  `;
}

/** The address of a link's details, or of a port's: both are booked alike. */
export const bookedHref = (id) => choiceHref(portNamed(id) ? "port" : "link", id);

function toggleDrain({ id, drained }) {
  ask({
    title: drained ? `Put link ${id} back in use?` : `Drain link ${id}?`,
    text: drained
      ? "New and waiting connections may take it again."
      : "Its connections move to other paths where they can, which may throttle others. No new connection takes it.",
    verb: drained ? "Put back in use" : "Drain",
    act: () => call("PATCH", `v1/links/${encodeURIComponent(id)}`, { drained: !drained }),
  });
}

export const linksAt = (node) =>
  state.data.links.links.filter(({ source, target }) => source === node || target === node);

export function NodeDetails({ id }) {
  const node = state.data.topology.nodes.find((each) => each.id === id);
  if (!node) return html`<${Heading} title="Node ${id}" /><p>There is no such node.</p>`;
  const sessions = state.data.status.switches?.find((each) => each.node === id);
  const session = (up) => up != null && (up ? "connected" : html`<b class="bad">disconnected</b>`);
  const ports = state.data.ports.ports.filter((each) => each.node === id);
  const hosts = `${node.prefix} on port ${node.edge_interface ?? node.edge_port}`;
  const facts = [
    ["Carries", html`<a href=${listHref("connections", { at_node: id })}>Show its connections</a>`],
    ["Hosts", node.transit || node.ports_only ? !ports.length && "none" : hosts],
    ["Failure", !isTenant() && html`<a href=${failureHref("node", id)}>What it would do</a>`],
    ["Datapath id", !isTenant() && html`<code>${node.dpid}</code>`],
    ["OpenFlow", session(sessions?.openflow)],
    ["OVSDB", session(sessions?.ovsdb)],
  ];
  const item = (link) => html`
    <li key=${link.id} class="gauge">
      <div class="row">
        <a href=${bookedHref(link.id)}>${link.id}</a>
        <b class="push">${outageOf(link) ?? (link.capacity_bps ? percent(loadOf(link)) : "no limit")}</b>
      </div>
      <${Bar} share=${loadOf(link)} level=${levelOf(loadOf(link)).name} />
    </li>
  `;
  return html`
    <${Heading} title="Node ${id}" />
    <div class="columns">
      <${Facts} facts=${facts} />
      ${ports.length > 0 && html`<div class="stack"><h3>Ports</h3><ul>${ports.map(item)}</ul></div>`}
      <div class="stack"><h3>Links</h3><ul>${linksAt(id).map(item)}</ul></div>
    </div>
  `;
}
