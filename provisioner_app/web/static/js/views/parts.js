// Small pieces that several views use.

import { nameOf, number } from "../format.js";
import { html } from "../html.js";
import { PAGE_SIZE, refresh } from "../poll.js";
import { choiceHref, go, href, NO_CHOICE } from "../route.js";
import { state, update } from "../state.js";

const AFFECTED_LISTED = 20;

/** As a `ref`: the element takes the focus when it first appears. */
export const focusOnArrival = (element) => void element?.focus();

/** A bar filled to `share`, with a tick at `mark`. The figures must stand beside it in words. */
export function Bar({ share, mark, level = "busy" }) {
  const length = (part) => `${Math.min(1, part) * 100}%`;
  return html`
    <span class="bar level-${level}" aria-hidden="true">
      <span class="fill" style=${{ width: length(share) }} />
      ${mark != null && html`<span class="mark" style=${{ left: length(mark) }} />`}
    </span>
  `;
}

/** Pairs of a name and a value. Those with no value are left out. */
export function Facts({ facts }) {
  const pair = ([name, value]) =>
    value && html`<div key=${name}><dt>${name}</dt><dd>${value}</dd></div>`;
  return html`<dl class="facts">${facts.map(pair)}</dl>`;
}

export const ConnectionLink = (connection) =>
  html`<a href=${choiceHref("connection", connection.id)}>${nameOf(connection)}</a>`;

/** Connections that maintenance or a failure would touch. `all` may be the first of a `total`. */
export function Affected({ title, all, total = all.length, effect }) {
  if (!total) return null;
  const listed = all.slice(0, AFFECTED_LISTED);
  const item = (each) => html`
    <li key=${each.id} class="row">
      <${ConnectionLink} ...${each} />
      <span class="small quiet">${[each.is_booking && "booking", each.tenant].filter(Boolean).join(" · ")}</span>
      <span class="push">${effect(each)}</span>
    </li>
  `;
  return html`
    <div>
      <h3>${title}: ${number(total)}</h3>
      <ul aria-label=${title}>${listed.map(item)}</ul>
      ${total > listed.length && html`<p class="quiet">and ${number(total - listed.length)} more</p>`}
    </div>
  `;
}

export const AtRisk = ({ at_risk }) => at_risk && html`<span class="badge bad">at risk</span>`;

const PROTECTIONS = {
  ready: ["good", "protected"],
  in_use: ["warn", "on its backup"],
  lost: ["bad", "backup lost"],
};

export function Protected({ protection }) {
  const [tone, text] = PROTECTIONS[protection] ?? [];
  return text && html`<span class="badge ${tone}">${text}</span>`;
}

export const PortDown = ({ ports_down }) =>
  ports_down?.length > 0 && html`<span class="badge bad">port down</span>`;

export const hasShortNames = () =>
  state.data.topology.nodes.every(({ id, ports }) => id.length <= 3 && !ports.length);

export const pathText = (nodes) => nodes.join("\u2009–\u2009");

/** The heading of the details pane. Its children follow the title. */
export function Heading({ title, closes = true, children }) {
  return html`
    <div class="row heading">
      <h2><bdi>${title}</bdi></h2>
      ${children}
      ${closes && html`<a class="button plain close" href=${href(NO_CHOICE)} aria-label="Close">✕</a>`}
    </div>
  `;
}

/** The box that the key `/` leads to. What is typed goes in the address, as `name`. */
export function Search({ name, label, placeholder }) {
  const onInput = ({ target }) => go(href({ [name]: target.value }), { replace: true });
  return html`
    <input id="search" type="search" aria-label=${label} placeholder=${placeholder} maxlength="200" value=${state.route[name] ?? ""} onInput=${onInput} />
  `;
}

/** Buttons of which one is pressed. `options` are pairs of a value and a label. */
export function Switch({ label, options, value = null, onPick }) {
  const button = ([option, text]) => html`
    <button class="plain" aria-pressed=${String(option === value)} onClick=${() => onPick(option)}>${text}</button>
  `;
  return html`<div class="switch" role="group" aria-label=${label}>${options.map(button)}</div>`;
}

/**
 * A list is one stop for Tab, and the arrow keys move within it. This gives the attributes of the
 * link in each row that chooses it.
 */
export function rowLinks(kind, ids) {
  const chosen = ids.find((id) => String(id) === state.route[kind]);
  return (id) => ({
    class: "row-link",
    href: choiceHref(kind, id),
    tabindex: id === (chosen ?? ids[0]) ? 0 : -1,
    "aria-current": id === chosen ? "true" : null,
  });
}

export function Rows({ children }) {
  return html`<div class="rows" onKeyDown=${moveByKey} onClick=${chooseRow}>${children}</div>`;
}

function moveByKey(event) {
  const links = [...event.currentTarget.querySelectorAll(".row-link")];
  const at = links.indexOf(event.target);
  const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: links.length - 1 }[event.key];
  if (at < 0 || to === undefined) return;
  event.preventDefault();
  links[to]?.focus();
  if (links[to]) go(links[to].getAttribute("href"), { replace: true });
}

function chooseRow({ target }) {
  const link = target.closest("tr, li")?.querySelector(".row-link");
  if (!link || target.closest("a") || !getSelection().isCollapsed) return;
  link.focus();
  link.click();
}

/** `total` is left out where the controller does not count. */
export function Pager({ shown, total, next, labels }) {
  const { cursors } = state;
  const turn = async (to) => {
    update({ cursors: to });
    await refresh();
    document.querySelector(".rows")?.scrollTo(0, 0);
  };
  const button = (label, to) => html`
    <button class="plain" aria-disabled=${String(!to)} onClick=${() => to && turn(to)}>${label}</button>
  `;
  const paged = cursors.length > 0 || next;
  const pages =
    total === undefined ? "" : ` of ${Math.max(cursors.length + 1, Math.ceil(total / PAGE_SIZE))}`;
  return html`
    <div class="row pager">
      <span class="quiet">${shown}</span>
      ${
        paged &&
        html`
        <span class="quiet push">Page ${number(cursors.length + 1)}${pages}</span>
        ${button(labels[0], cursors.length > 0 && cursors.slice(0, -1))}
        ${button(labels[1], next && next !== cursors.at(-1) && [...cursors, next])}
      `
      }
    </div>
  `;
}

/** One page of a list that the page holds whole, and its pager. The cursors are row numbers. */
export function pageOf(rows, shown) {
  // A page that has emptied gives way to the last one.
  const lastPage = Math.max(0, Math.floor((rows.length - 1) / PAGE_SIZE) * PAGE_SIZE);
  const first = Math.min(state.cursors.at(-1) ?? 0, lastPage);
  return {
    page: rows.slice(first, first + PAGE_SIZE),
    pager: html`<${Pager} shown=${shown} total=${rows.length} next=${first < lastPage && first + PAGE_SIZE} labels=${["Previous", "Next"]} />`,
  };
}

/** Text with `code` in backquotes, which is all the Markdown that the controller writes. */
export const prose = (text = "") =>
  text.split("`").map((part, index) => (index % 2 ? html`<code>${part}</code>` : part));
