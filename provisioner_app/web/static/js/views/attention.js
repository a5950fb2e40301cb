// What needs attention, at the top of the page. Each kind leads to the things concerned.

import { number } from "../format.js";
import { html } from "../html.js";
import { choiceHref, listHref } from "../route.js";

const SUBJECTS_NAMED = 4;
const FILTERS = { waiting: "waiting", unprotected: "unprotected" };
const WARNINGS = ["unprotected", "drained_in_use"]; // Nobody has lost anything yet.

export function Attention({ attention }) {
  const item = ({ kind, count, subjects, summary }) => {
    const isLinks = kind === "drained_in_use";
    const all = isLinks
      ? listHref("links")
      : listHref("connections", { state: FILTERS[kind] ?? "at_risk" });
    const subject = (id) =>
      html`<a key=${id} href=${choiceHref(isLinks ? "link" : "connection", id)}>${isLinks ? id : `#${id}`}</a>`;
    return html`
      <li key=${kind} class="row notice ${WARNINGS.includes(kind) ? "warn" : "bad"}">
        <a href=${all}><b>${summary}</b></a>
        ${subjects.slice(0, SUBJECTS_NAMED).map(subject)}
        ${count > SUBJECTS_NAMED && html`<span>and ${number(count - SUBJECTS_NAMED)} more</span>`}
      </li>
    `;
  };
  return html`<section class="attention" aria-label="Needs attention"><ul>${attention.map(item)}</ul></section>`;
}
