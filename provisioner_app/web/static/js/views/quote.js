// What a connection would cost, at its minimum and at its full rate.

import { owed } from "../format.js";
import { html } from "../html.js";

/** The totals of a quote that `isChange` count from now on. */
export function Quote({ quote, cancellation_charge, isChange }) {
  const { min_per_s, max_per_s, min_total, max_total } = quote;
  const row = (name, least, most) => html`
    <tr><th scope="row">${name}</th><td class="end">${owed(least)}</td><td class="end">${owed(most)}</td></tr>
  `;
  const notes = [
    min_per_s < max_per_s
      ? "You pay the least if it is throttled to its minimum throughout, and the most at its full rate."
      : "It is never throttled, so its price for each second is fixed.",
    max_total === null && "It has no end, so you pay until you release it.",
    cancellation_charge > 0 &&
      `This change also costs ${owed(cancellation_charge)}, for booked time given back.`,
  ];
  return html`
    <section class="quote" aria-label="Quote">
      <table>
        <thead><tr><th scope="col">Quote</th><th scope="col" class="end">At least</th><th scope="col" class="end">At most</th></tr></thead>
        <tbody>
          ${row("Per second", min_per_s, max_per_s)}
          ${max_total !== null && row(isChange ? "From now to its end" : "In all", min_total, max_total)}
        </tbody>
      </table>
      <p class="small quiet">${notes.filter(Boolean).join(" ")}</p>
    </section>
  `;
}

/** The same in a few words, for a list of facts. */
export function quoteText({ min_per_s, max_per_s, min_total, max_total }) {
  const range = (least, most) => [...new Set([least, most].map(owed))].join(" to ");
  const total = max_total === null ? "" : `, and ${range(min_total, max_total)} in all`;
  return `${range(min_per_s, max_per_s)} a second${total}`;
}
