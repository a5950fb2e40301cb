// Tiles for the first questions. An operator's: are we in a crunch, where, who is throttled, what
// does it earn? A tenant's: what do I have, what do I owe, how much more may I order?

import { monthsBill } from "../bill.js";
import { count, money, number, owed, percent, perSecond, rate, rates, span } from "../format.js";
import { html } from "../html.js";
import { isFull, isUp, levelOf, loadOf, outageOf, worstFirst } from "../load.js";
import { listHref } from "../route.js";
import { isTenant, state } from "../state.js";
import { bookedHref } from "./links.js";
import { Bar } from "./parts.js";

const LINKS_NAMED = 3;

export function Summary() {
  const { status, links, ports } = state.data;
  if (isTenant()) {
    const quota = state.data.quotas?.quotas?.[0];
    return html`
      <div class="tiles tenant"><${Own} ...${status} /><${Owed} ...${status} />${quota && html`<${Quota} ...${quota} />`}</div>
    `;
  }
  return html`
    <div class="tiles">
      <${Crunch} ...${status} />
      <${Where} links=${links.links} ports=${ports.ports} />
      <${Throttled} ...${status} />
      <${Earnings} ...${status} />
    </div>
  `;
}

function Tile({ label, figure, href, tone = "", children }) {
  return html`
    <section class="card tile ${tone}" aria-label=${label}>
      <h2 class="quiet">${label}</h2>
      <div class="figure">${href ? html`<a href=${href}>${figure}</a>` : figure}</div>
      <div class="quiet">${children}</div>
    </section>
  `;
}

function Crunch({ crunch, role }) {
  if (role === "standby") {
    return html`<${Tile} label="Crunch" figure="Not known here">The leader counts the requests.<//>`;
  }
  const period = `the last ${span(crunch.window_s)}`;
  return html`
    <${Tile}
      label="Crunch"
      figure=${crunch.in_crunch ? "In a crunch" : "No crunch"}
      tone=${crunch.in_crunch ? "alarm" : ""}
      href=${listHref("decisions", { show: "crunched" })}
    >
      ${
        crunch.requests
          ? html`<b>${percent(crunch.share)}</b> did not fit: ${number(crunch.crunched)} of ${count(crunch.requests, "request")} in ${period}`
          : `No requests in ${period}`
      }
    <//>
  `;
}

function Where({ links, ports }) {
  const fullOf = (all, noun) => all.some(isFull) && count(all.filter(isFull).length, noun);
  const full = [fullOf(links, "link"), fullOf(ports, "port")].filter(Boolean).join(", ");
  const down = links.filter((link) => !link.up).length;
  const figure = `${full || "No link"} full${down ? `, ${down} down` : ""}`;
  const worst = worstFirst([...links, ...ports])
    .filter((link) => loadOf(link) || !isUp(link))
    .slice(0, LINKS_NAMED);
  const chip = (link) => html`
    <a key=${link.id} class="chip level-${levelOf(loadOf(link)).name}" href=${bookedHref(link.id)}>
      <span class="clip">${link.id}</span><b>${outageOf(link) ?? percent(loadOf(link))}</b>
    </a>
  `;
  return html`
    <${Tile} label="Where" figure=${figure} href=${listHref("links")}>
      ${worst.length ? html`<div class="chips">${worst.map(chip)}</div>` : "Nothing is allocated"}
    <//>
  `;
}

function Throttled({ connections, given_up_per_s }) {
  const { active, throttled, waiting, scheduled } = connections;
  return html`
    <${Tile}
      label="Who"
      figure=${throttled ? `${number(throttled)} throttled` : "None throttled"}
      href=${listHref("connections", { state: throttled ? "throttled" : null })}
    >
      <b>${number(active)}</b> at full rate${waiting > 0 && html`, <b class="bad">${number(waiting)} waiting</b>`}
      ${scheduled > 0 && html`, <b>${number(scheduled)}</b> scheduled`}
      ${throttled > 0 && html`; throttling gives up <b>${perSecond(given_up_per_s)}</b>`}
    <//>
  `;
}

function Earnings({ revenue_per_s, earnings }) {
  return html`
    <${Tile} label="Earning" figure=${perSecond(revenue_per_s)}>
      <p>Profit so far <b>${money(earnings.profit)}</b>, after <b>${money(earnings.penalties)}</b> in penalties</p>
      <p>Given up to throttling so far <b>${money(earnings.given_up)}</b></p>
    <//>
  `;
}

function Own({ connections: { active, throttled, waiting, scheduled } }) {
  const parts = [
    active && `${number(active)} at full rate`,
    throttled && `${number(throttled)} throttled`,
    waiting && `${number(waiting)} waiting for a path`,
    scheduled && `${number(scheduled)} booked for later`,
  ];
  return html`
    <${Tile} label="Your connections" figure="${number(active + throttled)} running" href=${listHref("connections")}>
      ${parts.filter(Boolean).join(", ") || "Nothing is ordered"}
    <//>
  `;
}

function Owed({ billed_per_s }) {
  const month = monthsBill();
  return html`
    <${Tile} label="Your bill this month" figure=${month?.rows ? owed(month.total) : month ? "Not known" : "…"} href=${listHref("bill")}>
      ${month?.refusal ?? (billed_per_s > 0 ? `and ${owed(billed_per_s)} more each second` : "so far")}
    <//>
  `;
}

function Quota({ max_bandwidth, max_connections, ...use }) {
  const limits = [
    [
      max_bandwidth,
      use.requested_bps,
      use.peak_requested_bps,
      (used, most) => rates(used, "of", most),
      rate,
    ],
    [
      max_connections,
      use.connections,
      use.peak_connections,
      (used, most) => `${number(used)} of ${count(most, "connection")}`,
      number,
    ],
  ].filter(([most]) => most !== null);
  if (!limits.length) {
    return html`<${Tile} label="Your quota" figure="No limit">on bandwidth or connections<//>`;
  }
  const shareOf = (used, most) => (most ? used / most : 1);
  const fullest = Math.max(...limits.map(([most, used]) => shareOf(used, most)));
  const gauge = ([most, used, peak, both, one]) => html`
    <div class="gauge">
      <span>${both(used, most)}${peak > used && `; ${one(peak)} with bookings`}</span>
      <${Bar} share=${shareOf(used, most)} mark=${peak > used ? shareOf(peak, most) : null} level=${used < most ? "busy" : "full"} />
    </div>
  `;
  return html`<${Tile} label="Your quota" figure="${percent(fullest)} used">${limits.map(gauge)}<//>`;
}
