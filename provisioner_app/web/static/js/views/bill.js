// The Bill tab: what a tenant owes for a period, connection by connection.

import { ApiError } from "../api.js";
import { download } from "../bill.js";
import { count, minute, moment, owed, span } from "../format.js";
import { html } from "../html.js";
import { checked, leniently } from "../inputs.js";
import { current } from "../poll.js";
import { go, href } from "../route.js";
import { now, state, update } from "../state.js";
import { asInput } from "../times.js";
import { readPastTime } from "../typed.js";
import { fieldOf, focusOnError, TIME } from "./fields.js";
import { pageOf, rowLinks, Rows, Switch } from "./parts.js";

const PERIODS = [
  [null, "This month"],
  ["last", "Last month"],
  ["all", "All time"],
  ["typed", "Other"],
];

const boundIn = leniently(readPastTime);

const billing = () =>
  state.billing ?? {
    values: { from: asInput(Number(state.route.from)), to: asInput(Number(state.route.to)) },
    readAt: now(),
  };

const change = (changes) => update({ billing: { ...billing(), ...changes } });

const Field = fieldOf(billing, (edits) =>
  change({ values: { ...billing().values, ...edits }, readAt: now(), error: null }),
);

export function Bill() {
  const { period } = state.route;
  const bill = current("bill");
  const { failure } = billing();
  const save = async () => {
    change({ failure: null });
    await download(bill).catch((error) => change({ failure: error }));
  };
  return html`
    <div class="row tools apart">
      <${Switch} label="Period" options=${PERIODS} value=${period} onPick=${(to) => go(href({ period: to }))} />
      ${bill?.rows && html`<button onClick=${save}>Download CSV</button>`}
    </div>
    ${period === "typed" && html`<${PeriodForm} />`}
    ${failure && html`<p class="notice bad" role="alert"><b>Not downloaded:</b> ${failure.message}.</p>`}
    ${bill?.rows ? html`<${Statement} ...${bill} />` : html`<p class="empty">${bill?.refusal ?? "Adding it up…"}</p>`}
  `;
}

function PeriodForm() {
  const onSubmit = (event) => {
    event.preventDefault();
    const { values } = billing();
    const [from, to] = [values.from, values.to].map((text) => boundIn(text, now()));
    try {
      checked({
        from,
        to: to !== null && to <= from ? { unclear: "that is not after the start" } : to,
      });
      change({ readAt: now() });
      go(href({ from, to }));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      change({ error });
      focusOnError(event.target);
    }
  };
  return html`
    <form class="tools period" aria-label="Period of the bill" onSubmit=${onSubmit} autocomplete="off">
      <${Field} name="from" label="From" placeholder="the beginning" hint="As in 2027-01-03 or 7d ago" ...${TIME} reader=${boundIn} />
      <${Field} name="to" label="Up to" placeholder="now" hint="A day means its beginning" ...${TIME} reader=${boundIn} />
      <button>Show</button>
    </form>
  `;
}

function Statement({ rows, total, from, to, complete_from }) {
  const { page, pager } = pageOf(rows.toReversed(), count(rows.length, "item"));
  const linkTo = rowLinks(
    "connection",
    page.map((row) => row.connection_id),
  );
  const row = (each) => html`
    <tr key="${each.connection_id} ${each.kind}">
      <td>
        <div class="clip"><a ...${linkTo(each.connection_id)}>${each.name ?? `#${each.connection_id}`}</a></div>
        <div class="small quiet">${notesOn(each)}</div>
      </td>
      <td class="optional">${moment(each.from)}</td>
      <td class="end optional">${each.kind === "usage" && owed(each.booked_gbit)}</td>
      <td class="end">${owed(each.revenue)}</td>
    </tr>
  `;
  return html`
    <div class="row total">
      <span class="quiet">${from ? `From ${minute(from)} to` : "Up to"} ${minute(to)}</span>
      <span class="push">Total <b class="figure">${owed(total)}</b></span>
    </div>
    ${complete_from > from && html`<p class="notice warn">Usage from before ${minute(complete_from)} is not on record.</p>`}
    <${Rows}>
      ${
        rows.length
          ? html`
            <table aria-label="Bill">
              <thead>
                <tr><th>Connection</th><th class="optional allocated">From</th><th class="end amount optional">Gbit</th><th class="end sum">Cost</th></tr>
              </thead>
              <tbody>${page.map(row)}</tbody>
            </table>
          `
          : html`<p class="empty">Nothing was billed in this period.</p>`
      }
    <//>
    ${pager}
  `;
}

function notesOn({ kind, from, to, throttled_s, waiting_s, missed }) {
  if (kind === "cancellation") return "booked time given back";
  const notes = [
    `for ${span(to - from)}`,
    throttled_s && `throttled for ${span(throttled_s)}`,
    waiting_s && `without a path for ${span(waiting_s)}`,
    missed && `missed its ${missed}`,
  ];
  return notes.filter(Boolean).join(", ");
}
