// The form that announces a maintenance window. It announces only what has been previewed.

import {
  announce,
  announcement,
  canAnnounce,
  close,
  edit,
  open,
  preview,
} from "../announcement.js";
import { count, minute, rates } from "../format.js";
import { html } from "../html.js";
import { state } from "../state.js";
import { DURATION, fieldOf, focusOnError, idsOf, TIME, Zone } from "./fields.js";
import { Affected, pathText } from "./parts.js";

const Field = fieldOf(announcement, edit);

export function AnnounceButton() {
  const onClick = () => {
    open();
    document.querySelector(".announce").scrollIntoView({ block: "nearest" });
    document.getElementById("field-links").focus();
  };
  return html`<button id="announce" class="push" onClick=${onClick}>Announce a window</button>`;
}

export function AnnounceForm() {
  const { links, nodes } = state.data.topology;
  const onSubmit = async (event) => {
    event.preventDefault();
    await preview();
    event.target.querySelector("[role=status]").scrollIntoView({ block: "nearest" });
    focusOnError(event.target);
  };
  const discard = () => {
    close();
    document.getElementById("announce").focus();
  };
  return html`
    <form class="card stack announce" aria-label="Announce a window" onSubmit=${onSubmit} autocomplete="off">
      <div class="fields times">
        <${Field} name="links" label="Links" options=${idsOf(links)} multiple hint="Ctrl or ⌘ picks several" />
        <${Field} name="nodes" label="Nodes" options=${idsOf(nodes)} multiple hint="With their links and ports" />
        <${Field} name="start_at" label="Start at" placeholder="now" hint="As in 22:00 or tomorrow 2am" ...${TIME} />
        <${Field} name="duration_s" label="Duration" required hint="As in 90m or 2h30m" ...${DURATION} />
        <${Field} name="name" label="Name" maxlength="200" hint="What the work is. Tenants see it" />
      </div>
      <${Zone} />
      <div class="row">
        <button class=${canAnnounce() ? "" : "primary"} aria-disabled=${String(!!announcement().busy)}>Preview</button>
        <button type="button" class=${canAnnounce() ? "primary" : ""} aria-disabled=${String(!canAnnounce())} onClick=${announce}>Announce</button>
        <button type="button" class="plain push" onClick=${discard}>Discard</button>
      </div>
      <div class="stack" role="status"><${Verdict} ...${announcement()} /></div>
    </form>
  `;
}

function Verdict({ foreseen, error, unsure }) {
  if (error && unsure) {
    return html`<p class="notice bad"><b>No answer came.</b> It may have gone through: look at the list before you try again.</p>`;
  }
  if (error) return html`<p class="notice bad"><b>Not accepted:</b> ${error.message}.</p>`;
  if (!foreseen) {
    return html`<p class="quiet">Preview shows who would be moved, throttled, unprotected or at risk, and changes nothing.</p>`;
  }
  const { moved, throttled, stranded, unprotected, start_at, end_at } = foreseen;
  const affected = new Set(
    [...moved, ...throttled, ...stranded, ...unprotected].map(({ id }) => id),
  ).size;
  return html`
    <p class="notice ${stranded.length ? "bad" : throttled.length || unprotected.length ? "warn" : ""}">
      <b>If announced now:</b> from ${minute(start_at)} until ${minute(end_at)}, it affects${" "}
      ${affected ? count(affected, "connection") : "no connection"}.
      ${moved.length > 0 && " Bookings move at once, and running connections shortly before it starts."}
    </p>
    <${Affected} title="At risk, with no way around" all=${stranded} effect=${(each) => each.why} />
    <${Affected} title="Throttled" all=${throttled} effect=${(each) => rates(each.previous_bps, "→", each.bandwidth_bps)} />
    <${Affected} title="Unprotected while it lasts" all=${unprotected} effect=${() => "no second path for a backup"} />
    <${Affected} title="Moved" all=${moved} effect=${(each) => `to ${pathText(each.path)}`} />
  `;
}
