// The frame: which views are on show, and where.

import { html } from "../html.js";
import { href } from "../route.js";
import { state } from "../state.js";
import { ApiDocs } from "./api-docs.js";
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
import { Summary } from "./summary.js";

const LISTS = {
  connections: ["Connections", Connections],
  links: ["Links", Links],
  calendar: ["Calendar", Overview],
  decisions: ["Decisions", Decisions],
  request: ["Request", RequestForm],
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

function Network() {
  const [name, List] = LISTS[state.route.view];
  const tab = ([view, [label]]) => html`
    <a href=${href({ view })} aria-current=${view === state.route.view ? "page" : null}>${label}</a>
  `;
  return html`
    <${Summary} />
    <div class="workspace">
      <${NetworkMap} />
      <section id="lists" class="card" aria-label=${name} data-region tabindex="-1">
        <nav class="tabs" aria-label="Lists">${Object.entries(LISTS).map(tab)}</nav>
        <${List} />
      </section>
      <${Details} />
    </div>
  `;
}
