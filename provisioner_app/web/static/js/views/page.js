// The frame: which views are on show, and where.

import { html } from "../html.js";
import { href } from "../route.js";
import { isTenant, state, viewFor } from "../state.js";
import { ApiDocs } from "./api-docs.js";
import { Availability } from "./availability.js";
import { Bill } from "./bill.js";
import { Confirm } from "./confirm.js";
import { Connections } from "./connections.js";
import { Decisions } from "./decisions.js";
import { Details } from "./details.js";
import { Header, SignIn } from "./header.js";
import { Links } from "./links.js";
import { NetworkMap } from "./map.js";
import { Notices } from "./notices.js";
import { Overview } from "./overview.js";
import { RequestForm } from "./request.js";
import { Risks } from "./risks.js";
import { Summary } from "./summary.js";

const LISTS = {
  connections: Connections,
  links: Links,
  calendar: Overview,
  decisions: Decisions,
  request: RequestForm,
  availability: Availability,
  bill: Bill,
  risks: Risks,
};
const OPERATOR_TABS = {
  connections: "Connections",
  links: "Links",
  calendar: "Calendar",
  risks: "Risks",
  decisions: "Decisions",
  request: "Request",
};
const TENANT_TABS = {
  connections: "Connections",
  request: "Order",
  availability: "Availability",
  bill: "Bill",
  calendar: "Calendar",
  decisions: "History",
};

export function title() {
  const { status, topology } = state.data;
  const crunch = status?.crunch?.in_crunch && !state.failure && "Crunch";
  return [crunch, topology?.name, "Provisioner"].filter(Boolean).join(" · ");
}

export function Page() {
  const needsToken = state.failure?.status === 401;
  const live = html`
    ${needsToken ? html`<${SignIn} />` : html`<${Notices} />`}
    ${state.data.status && html`<${Network} />`}
  `;
  return html`
    <${Header} />
    <main class=${state.failure ? "outdated" : ""} data-region tabindex="-1">
      ${state.route.view === "api" ? html`<${ApiDocs} />` : live}
    </main>
    ${state.question && html`<${Confirm} />`}
  `;
}

/** An operator watches the network, so the map leads. A tenant comes for its own lists. */
function Network() {
  const shown = viewFor(state.data.status.caller);
  const tabs = isTenant() ? TENANT_TABS : OPERATOR_TABS;
  const tab = ([view, label]) => html`
    <a href=${href({ view })} aria-current=${view === shown ? "page" : null}>${label}</a>
  `;
  const lists = html`
    <section id="lists" class="card" aria-label=${tabs[shown] ?? OPERATOR_TABS[shown]} data-region tabindex="-1">
      <nav class="tabs" aria-label="Lists">${Object.entries(tabs).map(tab)}</nav>
      <${LISTS[shown]} />
    </section>
  `;
  return html`
    <${Summary} />
    ${
      isTenant()
        ? html`<div class="workspace tenant">${lists}<${Details} /><${NetworkMap} /></div>`
        : html`<div class="workspace"><${NetworkMap} />${lists}<${Details} /></div>`
    }
  `;
}
