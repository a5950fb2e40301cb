// The list of maintenance windows, and the details of one.

import { call } from "../api.js";
import { minute, number, span } from "../format.js";
import { html } from "../html.js";
import { choiceHref } from "../route.js";
import { isOperating } from "../state.js";
import { chosenWindow, hasBegun, linksIn } from "../windows.js";
import { ask } from "./confirm.js";
import { Facts, Heading } from "./parts.js";
import { when } from "./timing.js";

const PLACES_NAMED = 4;

const titleOf = ({ id, name }) => name ?? `Window ${id}`;

export const WindowLink = (window) =>
  html`<a href=${choiceHref("window", window.id)}><bdi>${titleOf(window)}</bdi></a>`;

const Begun = (window) => hasBegun(window) && html`<span class="badge warn">under way</span>`;

/** As in "links A-B, B-C; node D". */
function placesOf({ links, nodes }) {
  const some = (kind, ids) => {
    const more = ids.length > PLACES_NAMED ? ` and ${number(ids.length - PLACES_NAMED)} more` : "";
    return `${kind}${ids.length > 1 ? "s" : ""} ${ids.slice(0, PLACES_NAMED).join(", ")}${more}`;
  };
  const kinds = [links.length && some("link", links), nodes.length && some("node", nodes)];
  return kinds.filter(Boolean).join("; ");
}

export function WindowList({ windows }) {
  const item = (each) => html`
    <li key=${each.id}>
      <div class="row">
        <${WindowLink} ...${each} /><${Begun} ...${each} /><span class="push">${placesOf(each)}</span>
      </div>
      <div class="small quiet">${minute(each.start_at)}, for ${span(each.duration_s)}</div>
    </li>
  `;
  return html`<ul class="entries">${windows.map(item)}</ul>`;
}

export function WindowDetails({ id }) {
  const window = chosenWindow();
  if (!window) {
    return html`<${Heading} title="Window ${id}" /><p>It is over or cancelled, or never existed.</p>`;
  }
  const listed = (kind, ids) =>
    ids.length > 0 &&
    ids.map(
      (each, index) => html`${index > 0 && ", "}<a href=${choiceHref(kind, each)}>${each}</a>`,
    );
  const lead = span(window.start_at - window.moves_at);
  const facts = [
    [hasBegun(window) ? "Started" : "Starts", when(window.start_at)],
    ["Ends", when(window.end_at)],
    ["Moves", !hasBegun(window) && `running connections leave ${lead} before it starts`],
    ["Nodes", listed("node", window.nodes)],
    [
      "Links",
      listed(
        "link",
        linksIn(window).map((link) => link.id),
      ),
    ],
  ];
  return html`
    <${Heading} title=${titleOf(window)}>
      <span class="quiet">maintenance${window.name && ` window ${id}`}</span>
      <${Begun} ...${window} />
      ${isOperating() && html`<button class="danger push" onClick=${() => cancel(window)}>${verbFor(window)}</button>`}
    <//>
    <${Facts} facts=${facts} />
  `;
}

const verbFor = (window) => (hasBegun(window) ? "End the window" : "Cancel the window");

function cancel(window) {
  ask({
    title: `${hasBegun(window) ? "End" : "Cancel"} ${window.name ?? `window ${window.id}`}?`,
    text: `Connections may use ${placesOf(window)} in that time again. Those that have moved stay where they are.`,
    verb: verbFor(window),
    decline: "Keep it",
    act: () => call("DELETE", `v1/maintenance/${window.id}`),
  });
}
