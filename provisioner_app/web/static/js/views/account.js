// What a tenant may order: its service classes, its ports, and the limits on its terms.

import { money, span } from "../format.js";
import { html } from "../html.js";
import { listHref } from "../route.js";
import { state } from "../state.js";
import { Facts, Heading } from "./parts.js";

export function Account() {
  const { caller, service_classes } = state.data.status;
  const classes = Object.entries(service_classes).filter(
    ([name]) => caller.classes?.includes(name) ?? true,
  );
  const portText = ({ node, port, vlans }) =>
    [node, port].filter(Boolean).join(":") + (vlans ? ` (VLAN ${vlans.join(", ")})` : "");
  const limits = [
    ["Nodes", caller.nodes?.join(", ")],
    ["Ports", caller.ports?.map(portText).join(", ")],
    ["Longest term", caller.max_duration_s && span(caller.max_duration_s)],
    ["Shortest booking", caller.min_duration_s > 0 && span(caller.min_duration_s)],
    ["Bookable ahead", caller.max_advance_s != null && span(caller.max_advance_s)],
  ];
  return html`
    <${Heading} title="What you can order" closes=${false}>
      <a class="push" href=${listHref("links")}>Your use of each link</a>
    <//>
    <${Facts} facts=${[...classes.map(([name, terms]) => [name, termsText(terms)]), ...limits]} />
    <p class="small quiet">A Gbit is 1 Gbit/s for one second. Prices are for one hop, and may grow with the distance.</p>
  `;
}

function termsText({ price_per_gbit, min_share, protection_share, cancellation_share }) {
  const ofPrice = (share) => `${money(100 * share)}% of the minimum's price`;
  const terms = [
    `${money(price_per_gbit)} per Gbit`,
    min_share < 1 ? `${money(100 * min_share)}% of the bandwidth guaranteed` : "never throttled",
    protection_share > 0 && `protection adds ${ofPrice(protection_share)}`,
    cancellation_share > 0 && `cancelling costs ${ofPrice(cancellation_share)}`,
  ];
  return terms.filter(Boolean).join("; ");
}
