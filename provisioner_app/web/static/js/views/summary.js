// Four tiles for four questions: are we in a crunch, where, who is throttled, what does it earn?

import { count, money, number, percent, perSecond, span } from "../format.js";
import { html } from "../html.js";
import { isFull, isUp, levelOf, loadOf, outageOf, worstFirst } from "../load.js";
import { listHref } from "../route.js";
import { isTenant, state } from "../state.js";
import { bookedHref } from "./links.js";

const LINKS_NAMED = 3;

export function Summary() {
  const { status, links, ports } = state.data;
  if (isTenant()) {
    return html`<div class="tiles"><${Throttled} label="Your connections" ...${status} /></div>`;
  }
  return html`
    <div class="tiles">
      <${Crunch} ...${status} />
      <${Where} links=${links.links} ports=${ports.ports} />
      <${Throttled} label="Who" ...${status} />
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

function Throttled({ label, connections, given_up_per_s }) {
  const { active, throttled, waiting, scheduled } = connections;
  return html`
    <${Tile}
      label=${label}
      figure=${throttled ? `${number(throttled)} throttled` : "None throttled"}
      href=${listHref("connections", { state: throttled ? "throttled" : null })}
    >
      <b>${number(active)}</b> at full rate${waiting > 0 && html`, <b class="bad">${number(waiting)} waiting</b>`}
      ${scheduled > 0 && html`, <b>${number(scheduled)}</b> scheduled`}
      ${throttled > 0 && given_up_per_s != null && html`; throttling gives up <b>${perSecond(given_up_per_s)}</b>`}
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
