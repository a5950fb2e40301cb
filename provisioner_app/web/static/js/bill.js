// A tenant's bill: its period, its rows, and the same rows as a file.

import { fileFrom, withQuery } from "./api.js";
import { getSlowly } from "./slow.js";
import { state } from "./state.js";
import { asInput } from "./times.js";

function monthStart(now, monthsAgo) {
  const today = new Date(now * 1000);
  return new Date(today.getFullYear(), today.getMonth() - monthsAgo) / 1000;
}

/** The `{from, to}` that an address names. An end that is left out is open. */
function periodOf({ period, from, to }, now) {
  if (period === "last") return { from: monthStart(now, 1), to: monthStart(now, 0) };
  if (period === "all") return {};
  if (period === "typed") return { from: from && Number(from), to: to && Number(to) };
  return { from: monthStart(now, 0) };
}

export const billPath = (route, now) => withQuery("v1/usage", periodOf(route, now));

/** The later of this month's bills: the tile's own, or the one that the Bill tab has read. */
export function monthsBill() {
  const { month, bill, status } = state.data;
  const read = [month, bill].filter((each) => each?.asked === billPath({}, status.time));
  return read.toSorted((a, b) => (b.to ?? 0) - (a.to ?? 0))[0];
}

/** Every row up to one moment, so that the pages add up and the file can say the same. */
export async function readBill(path) {
  const query = new URLSearchParams(path.split("?")[1]);
  const from = Number(query.get("from"));
  const to = Math.max(from, Math.min(query.get("to") ?? Infinity, state.data.status.time));
  const rows = [];
  let page;
  do {
    page = await getSlowly(withQuery("v1/usage", { from, to, cursor: page?.next_cursor }));
    rows.push(...page.usage);
  } while (page.next_cursor);
  const total = rows.reduce((sum, row) => sum + row.revenue, 0);
  return { rows, total, from, to, complete_from: page.complete_from };
}

export async function download({ from, to }) {
  const file = await fileFrom(withQuery("v1/usage", { from, to }), "text/csv");
  const days = [from, to].filter(Boolean).map((time) => asInput(time).slice(0, 10));
  const link = document.createElement("a");
  Object.assign(link, {
    href: URL.createObjectURL(file),
    download: `bill-${days.join("-to-")}.csv`,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
